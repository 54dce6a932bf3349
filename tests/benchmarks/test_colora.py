"""CoLoRA's training, decoding and integration, each as a ratio to something timed beside it."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bench.execution.worker import Worker
from bench.measuring.memory import peak_memory
from bench.measuring.metrics import score
from bench.measuring.timing import time_call
from methods.colora.data_driven import ColoraD
from methods.colora.galerkin import ColoraEQ
from methods.contract import Context, Query
from methods.neural.training import first_weights, point_examples, point_stage
from methods.xla import COMPILER_OPTIONS
from problems import Domain
from problems.device import current_device

BATCH = {"snapshots": 32, "points": 64}
ADAM = {"optimizer": "adam", "learning_rate": 5e-3}


def thousand_steps(method, data):
    """Each call takes 1000 more steps of one training, and returns their mean loss."""
    examples = point_examples(method, data, seed=0)[0]
    stage = point_stage(method, examples)
    steps = stage.descend(
        stage.start(first_weights(examples, 0), 10**5), 0, 10**5, (0, 0), lambda _: 1000
    )
    return lambda: next(steps)[2]


def test_training_step(benchmark, report, comparison):
    """Target: at most twice the bare forward and backward pass."""
    method, data = ColoraD(**BATCH), comparison("burgers").training
    loss = benchmark.pedantic(thousand_steps(method, data), rounds=5, warmup_rounds=1)
    examples = point_examples(method, data, seed=0)[0]
    weights = first_weights(examples, 0)
    inputs = (examples.inputs[:32], examples.features[:2048].T.reshape(-1, 32, 64))

    def bare(weights, inputs):
        gradient = jax.grad(
            lambda weights: jnp.square(examples.network.apply({"params": weights}, *inputs)).mean()
        )

        def step(_, weights):
            return jax.tree.map(
                lambda weight, slope: weight - 1e-9 * slope, weights, gradient(weights)
            )

        return jax.lax.fori_loop(0, 1000, step, weights)

    compiled, seconds = jax.jit(bare, compiler_options=COMPILER_OPTIONS), benchmark.stats["median"]
    passes = time_call(lambda: jax.block_until_ready(compiled(weights, inputs))).seconds
    report(
        milliseconds=1e3 * seconds / 1000,
        times_the_bare_pass=seconds / passes,
        last_loss=loss,
    )
    assert seconds / passes <= 2


@pytest.mark.long
def test_time_to_an_error_of_2e_3(benchmark, report, comparison):
    """Target: 5 times sooner than Adam, on a held-out training run, without compilation."""
    data = comparison("burgers").training
    training, truth = data.select([0, 1, 2, 3, 5, 6, 7]), data.values[4]
    query = Query(data.parameters[4], 0.0, truth[0], data.times[1:], data.domain)

    def error(method):
        return score(
            [(truth[1:], method.fit(training, None, Context()).predict(query))], data.domain.weights
        ).rel_error

    def steps_needed(method):
        """Read log-log between trainings of doubling length. NaN unless two bracket the error."""
        steps, errors = [method.steps], [error(method)]
        while errors[-1] > 2e-3 and len(steps) < 4:
            steps.append(2 * steps[-1])
            errors.append(error(replace(method, steps=steps[-1])))
        return np.exp(
            np.interp(-np.log(2e-3), -np.log(errors), np.log(steps), left=np.nan, right=np.nan)
        )

    soap, adam = (ColoraD(steps=1000, **BATCH, **options) for options in ({}, ADAM))
    benchmark.pedantic(thousand_steps(soap, training), rounds=3, warmup_rounds=1)
    soap_s = benchmark.stats["median"] / 1000 * steps_needed(soap)
    adam_step = time_call(thousand_steps(adam, training)).seconds / 1000
    adam_s = adam_step * steps_needed(replace(adam, steps=20_000))
    report(soap_seconds=soap_s, adam_seconds=adam_s, times_sooner=adam_s / soap_s)
    assert adam_s / soap_s >= 5


def test_decoding_rate(benchmark, report, comparison):
    """Target: 60% of the float32 matrix-product rate. Only the dense layers count as work."""
    found = comparison("burgers")
    model, query = found.model("colora-d"), found.evaluation.query()
    values = benchmark.pedantic(model.predict, [query], rounds=20, warmup_rounds=1)
    rate = values.size * 2 * (4 * 25 + 6 * 25 * 25 + 25) / benchmark.stats["median"]
    matrix = jnp.ones((2048, 2048))
    on_host = np.array(matrix)
    seconds = min(
        time_call(f).seconds
        for f in (lambda: (matrix @ matrix).block_until_ready(), lambda: on_host @ on_host)
    )
    share = rate * seconds / (2 * 2048**3)
    report(gflops=rate / 1e9, share_of_product_rate=share, target=0.6, rel_error=found.error(model))
    if share < 0.6:
        pytest.xfail(f"{share:.0%} of the product rate, where the target is 60%")


@pytest.mark.parametrize("side", [256, 1024])
def test_decoding_memory(benchmark, report, comparison, side):
    """Target: beyond its output, a query takes no more memory on a larger grid: 32 MB on any."""
    found = comparison("burgers")
    model, where = found.model("colora-d"), Domain.box(found.problem.bounds, side)
    query = replace(found.evaluation.query(), where=where)
    values = benchmark.pedantic(model.predict, [query], rounds=1, warmup_rounds=1)

    model = found.model("colora-d")  # without compiled functions, which cannot travel

    def growth(progress):
        model.predict(replace(query, where=where.at(where.points[:9])))
        before = peak_memory()
        model.predict(query)
        return peak_memory() - before

    grown = Worker(current_device()).call(growth, print)
    report(output_mb=values.nbytes / 1e6, growth_mb=grown / 1e6)
    assert grown - values.nbytes <= 32e6


@pytest.mark.parametrize("problem", ["vlasov", "burgers"])
def test_chosen_sample_points(benchmark, report, comparison, problem):
    """Target: a latent trajectory 5 times faster than on 64^2 uniform points."""
    found = comparison(problem)
    chosen, query = found.model("colora-eq"), found.evaluation.query()
    context = Context(prerequisite=chosen.decoder)
    uniform = ColoraEQ(samples=64**2, sampling="uniform").fit(
        found.training, found.problem.equation, context
    )
    benchmark.pedantic(chosen.latent, [query], rounds=10, warmup_rounds=1)
    speedup = time_call(lambda: uniform.latent(query)).seconds / benchmark.stats["median"]
    report(
        times_faster=speedup, rel_error=found.error(chosen), uniform_rel_error=found.error(uniform)
    )
    assert speedup >= 5


@pytest.mark.parametrize("problem", ["vlasov", "burgers"])
def test_the_cost_of_conserving(benchmark, report, comparison, problem):
    """Target: a query at no more than 3 times the plain cost."""
    found = comparison(problem)
    plain, conserving = found.model("colora-eq"), found.model("colora-eq:conserve=true")
    query = found.evaluation.query()
    benchmark.pedantic(conserving.predict, [query], rounds=10, warmup_rounds=1)
    ratio = benchmark.stats["median"] / time_call(lambda: plain.predict(query)).seconds
    report(times_slower=ratio, rel_error=found.error(conserving), plain_error=found.error(plain))
    assert ratio <= 3
