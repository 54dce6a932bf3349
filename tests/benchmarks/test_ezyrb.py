"""`pod-rbf` against EZyRB's POD with radial basis functions, on the same runs.

Install it by `pip install --no-deps ezyrb`: one of its requirements, which it never imports, would
bring in pyarrow and so change how pandas starts.
"""

from time import process_time

import numpy as np
import pytest

from methods import Context
from methods.linear.pod_rbf import PodRBF


def cost_ratio(ours, theirs, pairs):
    """The median ratio of two calls' processor times, taken turn about after a warm-up."""

    def seconds(call):
        start = process_time()
        call()
        return process_time() - start

    return np.median([seconds(ours) / seconds(theirs) for _ in range(1 + pairs)][1:])


@pytest.mark.benchmark(group="pod-rbf fit time")
def test_pod_rbf_fits_sooner_answers_sooner_and_errs_less(benchmark, comparison, report):
    ezyrb = pytest.importorskip("ezyrb")
    burgers = comparison("burgers")
    data, evaluation = burgers.training, burgers.evaluation
    query = evaluation.query()
    frames = slice(-len(query.times), None)

    def fit_ours():
        return PodRBF().fit(data, None, Context())

    def fit_theirs():
        runs = ezyrb.Database(data.parameters, data.values.reshape(len(data.values), -1))
        return ezyrb.ReducedOrderModel(runs, ezyrb.POD("svd"), ezyrb.RBF()).fit()

    def their_answer(query):
        return theirs.predict(query.parameters[None]).reshape(data.values.shape[1:])[frames]

    ours, theirs = benchmark.pedantic(fit_ours), fit_theirs()
    their_error = evaluation.score(lambda run: their_answer(evaluation.query(run))).rel_error
    ratios = {
        "fit_time_over_ezyrb": cost_ratio(fit_ours, fit_theirs, 5),
        "query_time_over_ezyrb": cost_ratio(
            lambda: ours.predict(query), lambda: their_answer(query), 21
        ),
        "error_over_ezyrb": burgers.error(ours) / their_error,
    }
    report(**ratios)
    assert max(ratios.values()) < 1
