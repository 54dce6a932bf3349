from dataclasses import replace

import jax
import numpy as np
import pytest

from bench import make_method
from methods import Context, archive
from methods.field_scaling import FieldScales
from methods.neural.mp_pde.graphs import Edges, Graphs
from methods.neural.mp_pde.method import MPPDE
from methods.training.trainer import Chunk
from problems import Domain, InputError, Trajectories
from tests.methods.baseline_data import error, query, sample, wave

TINY = MPPDE(width=8, layers=1, neighbours=2, nodes=16, bundle=4)
WAVES = sample(wave, np.linspace(0.5, 1.5, 5))
CLOUD = Domain.scattered(np.random.default_rng(0).random((50, 2)), "xy")


def examples_of(method, data):
    examples = method.examples(data, FieldScales.of(data))
    return examples, examples.stepper.first_weights(0, data.parameters[0])


@pytest.mark.parametrize(
    ("problem", "axes", "fields", "parameters", "count"),
    [("navier-stokes", "xy", "w", "", 158_785), ("shallow-water", "xyz", "hw", "u", 159_746)],
)
def test_the_published_sizes_have_the_published_counts(problem, axes, fields, parameters, count):
    random = np.random.default_rng(0)
    domain = Domain.scattered(random.random((20, len(axes))), axes, periods={"x": 1})
    values, mus = random.random((2, 3, 20, len(fields))), random.random((2, len(parameters)))
    data = Trajectories(mus, np.arange(3.0), values, domain, tuple(parameters), tuple(fields))
    _, weights = examples_of(make_method("mp-pde", "paper", problem), data)
    assert sum(weight.size for weight in weights.values()) == count


def test_permuting_the_nodes_permutes_the_output():
    data = sample(lambda x, y, t, a: [np.sin(x - a * t), y * t], [1, 2], domain=CLOUD)
    examples, weights = examples_of(replace(TINY, nodes=None, neighbours=5), data)
    stepper, state = examples.stepper, examples.states[0, 3, 0]
    graph, setting = stepper.graph(0), jax.tree.map(lambda table: table[0, 3], examples.settings)
    order = np.random.default_rng(1).permutation(50)
    edges = Edges(np.argsort(order)[graph.edges.sources[:, order]], graph.edges.offsets[:, order])
    shuffled = graph._replace(positions=graph.positions[order], edges=edges)
    advance = jax.jit(lambda state, graph: stepper.advance(weights, state, graph, setting) - state)
    wanted = advance(state, graph)[:, order]
    np.testing.assert_allclose(advance(state[order], shuffled), wanted, atol=1e-5)
    assert abs(advance(state[order], shuffled._replace(edges=graph.edges)) - wanted).max() > 1e-4


def test_a_pushforward_has_the_gradient_of_one_step_from_a_constant_prediction():
    examples, weights = examples_of(TINY, WAVES)
    drawn = examples.draw(Chunk(np.arange(10)))
    pushed = jax.tree.map(lambda stack: stack[drawn.pushes[:, 0].argmax(), 0], drawn)
    setting = jax.tree.map(lambda table: table[0], pushed.settings)
    frames = jax.jit(examples.stepper.advance)(weights, pushed.state, pushed.graph, setting)
    plain = pushed._replace(state=np.asarray(frames[-1]), pushes=0 * pushed.pushes)
    gradient = jax.jit(jax.grad(examples.loss))
    found, wanted = gradient(weights, pushed), gradient(weights, plain)
    assert pushed.pushes == 1
    for name in weights:
        assert abs(np.asarray(wanted[name])).max() > 0
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-3, atol=1e-7)


def test_the_targets_follow_the_state_by_the_pushed_bundles():
    examples, _ = examples_of(replace(TINY, pushforward=2, anchored=0.5), WAVES)
    examples.states[:] = np.arange(21)[:, None, None, None]  # each frame holds its number
    drawn = examples.draw(Chunk(np.arange(200)))
    wanted = (drawn.state[..., 0, 0] + 4 * drawn.pushes)[..., None] + np.arange(1, 5)
    np.testing.assert_array_equal(drawn.known, wanted <= 20)
    np.testing.assert_array_equal(drawn.targets[..., 0, 0], np.minimum(wanted, 20))
    assert set(drawn.pushes.ravel()) == {0, 1, 2}
    assert drawn.known[..., 0].all()


def test_edges_wrap_round_a_periodic_axis_only():
    plane = Domain.grid({"x": np.arange(5.0), "y": np.arange(6) / 100}, periods={"y": 0.06})
    sources, offsets = (table[0] for table in Graphs.of(plane, None).edges(4))
    assert set(sources[:, 12]) == {6, 18, 13, 17}  # of the point (2, 0)
    np.testing.assert_allclose(offsets[:, 12].sum(axis=0), 0, atol=1e-6)
    assert (sources[:, :6] < 18).all()


@pytest.mark.parametrize("domain", [CLOUD, Domain.grid({"x": np.arange(7), "y": np.arange(9)})])
def test_the_graphs_lose_no_point(domain):
    graphs, values = Graphs.of(domain, 16), np.random.default_rng(0).random((3, domain.size, 2))
    assert graphs.members.shape[1] <= 25 < domain.size
    np.testing.assert_allclose(graphs.join(graphs.split(values), domain), values)


def test_it_learns_a_wave_and_saves(tmp_path):
    method = replace(TINY, steps=1200, optimizer="adam", pushforward=0)
    archive.save(method.fit(WAVES, None, Context()), tmp_path / "model.npz")
    model = archive.load(tmp_path / "model.npz")
    assert error(model, wave, 0.9, times=[0.31, 0.52, 1.0], start=0.2) < 0.05
    asked = query(wave, 0.9, times=[0.2, 0.5, 1.0], start=0.2)
    np.testing.assert_allclose(model.predict(asked)[0], asked.initial, atol=1e-5)


def test_it_names_its_departures_and_refuses_bad_options():
    assert "SOAP" in MPPDE().remark()
    assert "4 frames a step" in TINY.remark()
    assert "SOAP" not in make_method("mp-pde", "paper").remark()
    with pytest.raises(InputError, match="neighbours is 0"):
        MPPDE(neighbours=0)
