"""The classical methods on a little of each problem that has no equation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bench import Plan, execute, make_method
from methods.registry import METHODS
from problems import Dataset, get_problem
from problems.pdes.shallow_water import Spectral

NEED_AN_EQUATION, NEED_A_GRID = {"colora-eq", "crom", "pod-galerkin"}, {"ffno", "fno", "unet"}
NEED_FEW_PARAMETERS = {"colora-t"}


@cache
def sample(name):
    problem = get_problem(name)
    solver = Spectral(32) if name == "shallow-water" else problem.reference_solvers(None)[0]
    runs = [
        problem.solve(mu, solver).select(frames=range(0, 30, 3)) for mu in problem.train_values[:7]
    ]
    parameters, values = (
        np.concatenate([getattr(run, key) for run in runs]) for key in ("parameters", "values")
    )
    return Dataset(name, replace(runs[0], parameters=parameters, values=values))


@pytest.mark.parametrize("name", ["wave", "shallow-water", "inviscid-burgers"])
@pytest.mark.slow
def test_only_the_methods_that_cannot_apply_decline(name):
    data = sample(name).trajectories()
    declined = {method for method in METHODS.built_in if make_method(method).decline(data, None)}
    also = {"shallow-water": NEED_A_GRID, "wave": NEED_FEW_PARAMETERS}.get(name, set())
    also = also | {each for each in declined if "inputs" in make_method(each).needs}
    assert declined == NEED_AN_EQUATION | also | ({"shifted-pod"} if name != "wave" else set())


@pytest.mark.parametrize("name", ["shallow-water", "inviscid-burgers"])
@pytest.mark.slow
def test_the_classical_methods_predict_a_new_run(name):
    methods = ["interp:order=auto", "pod-rbf", "quadratic-manifold:rank=8", "opinf:rank=8"]
    results = execute(Plan([sample(name)], methods, isolate=False, timed=False))
    rows = [record.row for record in results.records]
    assert [(row.method, row.reason) for row in rows if not (row.rel_error or 1) < 0.05] == []
