"""No built-in problem flatters the methods by the solvers that it offers."""

import sys
from dataclasses import replace

import pytest

from problems import get_problem
from problems.registry import PROBLEMS


@pytest.fixture(params=PROBLEMS.built_in, scope="module")
def problem(request):
    if request.param == "cylinder":
        pytest.importorskip("skfem")
    return get_problem(request.param)


def test_the_default_setting_can_be_had_in_float32(problem):
    default, rungs = problem.solver(), [each for family in problem.ladders() for each in family]
    assert default.dtype == "float32" or replace(default, dtype="float32") in rungs


def test_a_solver_is_tried_on_a_gpu_if_it_is_written_in_jax(problem):
    solvers = [problem.solver(), *(each for family in problem.ladders() for each in family)]
    modules = [sys.modules[kind.__module__] for each in solvers for kind in type(each).__mro__]
    assert problem.solves_on_cpu_only != any("jax" in vars(module) for module in modules)
