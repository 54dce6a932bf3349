from dataclasses import replace
from pathlib import Path

import pytest

from bench.execution.pools import LocalPool
from bench.execution.worker import Worker
from bench.planning.plan import Plan
from bench.presentation.groups import gather
from bench.running.loading import load
from bench.running.runner import execute
from bench.running.trials import comparisons_of
from problems.device import Device

PLUG_IN = '''
import os, time
from pathlib import Path
import numpy as np
from problems import Domain, Solver
from problems.generated import GeneratedProblem

class Line(Solver):
    label = "line"

    def __init__(self, company, bias=0.0):
        self.company, self.bias = company, bias

    def solve(self, parameters, times, where):
        """It waits until `company` processes have begun to solve."""
        with open("solved", "a") as file:
            file.write(f"{os.getpid()}\\n")
        deadline = time.monotonic() + 60
        while len(set(Path("solved").read_text().split())) < self.company:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return np.full((1, len(times), where.size, 1), parameters[0, 0] + self.bias)

class Shared(GeneratedProblem):
    times = np.arange(3.0)
    parameter_ranges = {"mu": (1.0, 2.0)}
    domain = Domain.grid({"x": [0, 1]})

    def reference_solvers(self, mu):
        return (Line(company=2),) * 2

class Alone(Shared):
    concurrency = "none"

    def reference_solvers(self, mu):
        return (Line(company=1),) * 2

class Rough(Shared):
    def reference_solvers(self, mu):
        return Line(1), Line(1, bias=0.1)

class Discrete(Rough):
    defined_by_discretisation = True
'''


@pytest.fixture(autouse=True)
def plug_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "cache"))
    Path("mine.py").write_text(PLUG_IN)


@pytest.mark.parametrize(("name", "processes"), [("Shared", 2), ("Alone", 1)])
def test_jobs_share_the_runs_of_a_dataset_and_show_their_progress(name, processes):
    comparisons, shown = list(comparisons_of([Plan(f"mine.py:{name}", "interp")])), []
    load(LocalPool(Worker(Device()), 2), comparisons, lambda *state: shown.append(state))
    solvers = Path("solved").read_text().split()
    assert (len(solvers), len(set(solvers))) == (11, processes)
    assert shown[0] == (f"{name} solving", 0, 0) and max(shown) == (f"{name} solving", 11, 11)
    if processes == 1:  # two can finish before the first report is read
        assert {done for _, done, _ in shown} == set(range(12))
    data = comparisons[0].problem.trajectories()
    assert data.values[:, 0, 0] == pytest.approx(data.parameters)


def test_no_score_is_flagged_on_a_problem_that_its_discretisation_defines():
    plan = Plan("mine.py:Rough", "interp", timed=False, isolate=False)
    rough, discrete = (
        gather(execute(each).records)[0]
        for each in (plan, replace(plan, problems="mine.py:Discrete"))
    )
    assert rough.near_reference and not discrete.near_reference
    assert discrete.row.reference_error == pytest.approx(0.1)
