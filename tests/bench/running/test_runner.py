import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

import bench
from bench import Plan, execute, make_method
from methods.linear.interp import Interpolation
from problems import Dataset, InputError, get_problem, write_dataset
from problems.storage.cache import cache_root

EXAMPLES = Path(__file__).parents[3] / "examples"
# It runs in each process that loads a plug-in.
SHORT_TIMINGS = "\nfrom bench.measuring import timing; timing.PASS_SECONDS = 0.001\n"
FAULTY = """
import os, time
from dataclasses import dataclass
from methods.linear.interp import Interpolation

@dataclass(frozen=True)
class Faulty(Interpolation):
    fault: str = ""

    def fit(self, data, equation, context):
        print("chatter")
        if self.fault == "hang":
            time.sleep(999)
        return os._exit(3) if self.fault == "exit" else 1 / 0
"""
seen = []


@dataclass(frozen=True)
class Spy(Interpolation):
    tag: int = 0

    def fit(self, data, equation, context):
        seen.append((data, context.seed))
        return super().fit(data, equation, context)


@dataclass(frozen=True)
class Follower(Spy):
    def prerequisite(self):
        return Spy(tag=self.tag)

    def fit(self, data, equation, context):
        return context.prerequisite


@pytest.fixture
def data():
    seen.clear()
    return Dataset("waves", get_problem("advection").trajectories())


def test_held_out_data_never_reaches_fit(data):
    execute(Plan(data, Spy(tag=1), test=[0.7, 1.0], isolate=False))
    execute(Plan(data, Spy(tag=1), split="forecast", isolate=False))
    (by_runs, _), (by_times, _) = seen
    assert by_runs.parameters.ravel() == pytest.approx(
        [0.5, 0.6, 0.8, 0.9, 1.1, 1.2, 1.3, 1.4, 1.5]
    )
    assert by_times.times[-1] == pytest.approx(0.8)


def test_a_second_run_in_another_order_fits_nothing_and_gives_the_same_records(data):
    methods = [Spy(tag=2), Spy(order="cubic", tag=2)]
    first = bench.run(data, methods, seeds=2, isolate=False)
    assert [seed for _, seed in seen] == [0, 1, 0, 1]
    second = bench.run(data, methods[::-1], seeds=2, isolate=False)
    assert len(seen) == 4
    assert first[["options", "seed", "rel_error", "fit_s"]].equals(
        second[["options", "seed", "rel_error", "fit_s"]]
    )


def test_a_prerequisite_is_fitted_once_and_charged_to_both(data):
    follower, leader = execute(Plan(data, [Follower(tag=3), Spy(tag=3)], isolate=False)).records
    assert (
        len(seen) == 1
        and follower.row.fit_s > leader.row.fit_s
        and follower.row.rel_error == leader.row.rel_error
    )


def test_a_damaged_cached_model_is_fitted_again(data, caplog):
    (record,) = execute(Plan(data, Spy(tag=4), isolate=False)).records
    Path(record.row.model).write_bytes(b"half")
    assert (
        execute(Plan(data, Spy(tag=4), isolate=False)).records[0].row.rel_error
        == record.row.rel_error
    )
    assert len(seen) == 2 and "damaged" in caplog.text


def test_a_faulty_method_fails_its_own_row_and_the_rest_go_on(rombench, data):
    Path("methods.py").write_text(FAULTY + SHORT_TIMINGS)
    write_dataset("waves.nc", data.trajectories())
    specs = [f"--method=methods.py:Faulty:fault={fault}" for fault in ("raise", "exit")]
    status, output, _ = rombench("run", "waves.nc", *specs, "--method=interp", "--method=colora-eq")
    assert status == 1 and "chatter" not in output
    assert (
        rombench("run", "waves.nc", "--method=methods.py:Faulty:fault=hang", "--timeout=2")[0] == 1
    )
    rows = {
        row.options.get("fault", row.method): f"{row.status} {row.reason}"
        for row in bench.table("runs").itertuples()
    }
    assert rows == {
        "raise": "failed ZeroDivisionError: division by zero",
        "exit": "failed its process died with status 3",
        "hang": "failed it took longer than the timeout of 2 s",
        "interp": "ok nan",
        "colora-eq": f"skipped {make_method('colora-eq').decline(data.trajectories(), None)}",
    }


def test_the_example_method_conforms_runs_and_is_refitted_when_edited(rombench, data):
    shutil.copy(EXAMPLES / "my_method.py", "mine.py")
    assert rombench("check", "mine.py:Polynomial")[:2] == (
        0,
        "mine.py:Polynomial passes every check.\n",
    )
    before = bench.run(data, "mine.py:Polynomial:degree=5", isolate=False).rel_error[0]
    Path("mine.py").write_text(Path("mine.py").read_text().replace("self.degree + 1", "2"))
    assert (
        before
        < 1e-4
        < 1e-2
        < bench.run(data, "mine.py:Polynomial:degree=5", isolate=False).rel_error[0]
    )


@pytest.mark.slow
def test_the_example_problem_gets_a_solver_a_ladder_and_colora_eq(rombench):
    Path("mine.py").write_text((EXAMPLES / "my_problem.py").read_text() + SHORT_TIMINGS)
    status, output, _ = rombench(
        "run", "mine.py:Fisher", "--method=colora-eq:steps=1500,layers=4", "--view=ladder"
    )
    (row,) = bench.table("runs").itertuples()
    assert status == 0 and "rk4 16 order 8" in output
    assert (
        row.rel_error < 2e-2
        and row.reference_error < 1e-5
        and row.speedup_matched > 0
        and row.peak_memory > 1e7
    )
    assert rombench("predict", row.model, "--mu=2.1", "--times=0:3:4", "-o", "out.nc")[0] == 0
    before = set(cache_root().glob("datasets/Fisher-*.nc"))  # other tests solve it too
    Path("mine.py").write_text(
        Path("mine.py").read_text().replace("0.5 * jnp.exp", "0.25 * jnp.exp")
    )
    assert get_problem("mine.py:Fisher").trajectories().values[0, 0].max() == 0.25
    assert before and len(set(cache_root().glob("datasets/Fisher-*.nc")) - before) == 1


def test_the_examples_are_short():
    lines = {path.stem: len(path.read_text().splitlines()) for path in EXAMPLES.glob("*.py")}
    for name in ("my_walls", "my_inputs", "calculix_plate"):
        assert lines.pop(name) < 90  # it brings a discretisation, and a solver or its deck
    assert len(lines) == 3 and max(lines.values()) < 40


def test_a_package_adds_a_method_through_an_entry_point(rombench, data, monkeypatch, tmp_path):
    shutil.copy(EXAMPLES / "my_method.py", "their_package.py")
    (info := Path("their_package-1.0.dist-info")).mkdir()
    (info / "METADATA").write_text("Name: their-package\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rombench.methods]\npoly = their_package:Polynomial\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "from their-package" in rombench("list")[1]
    (row,) = bench.run(data, "poly:degree=5", timed=False).itertuples()
    assert row.method == "poly" and row.rel_error < 1e-4


def test_options_come_from_the_spec_then_the_problems_preset_then_the_general_one():
    method = make_method(
        " colora-eq: latent-dim=2, conserve=True, steps=1e3,points=None", "standard", "rde"
    )
    assert (method.latent_dim, method.conserve, method.steps, method.points) == (
        2,
        True,
        1000,
        None,
    )
    assert method.alpha_per_rank and not make_method("colora-eq", "standard", "mine").alpha_per_rank


@pytest.mark.parametrize("preset", ["quick", "standard", "paper"])
@pytest.mark.parametrize("problem", ["vlasov", "burgers", "rde"])
def test_in_every_preset_colora_eq_shares_colora_ds_training(preset, problem):
    assert make_method("colora-eq", preset, problem).prerequisite() == make_method(
        "colora-d", preset, problem
    )


def test_nothing_is_fitted_before_all_input_is_checked(data):
    with pytest.raises(InputError, match="no run has"):
        execute(Plan([data, "advection"], Spy(tag=5), test=[0.75], isolate=False))
    assert not seen


def test_copies_of_a_file_keep_their_own_code_and_rows(rombench, data):
    shutil.copy(EXAMPLES / "my_method.py", "new.py")
    shutil.copy("new.py", "old.py")
    error = bench.run(data, "new.py:Polynomial", isolate=False).rel_error[0]
    Path("new.py").write_text(
        Path("new.py").read_text().replace("return resample", "return 1e200 * resample")
    )
    new, old = bench.run(
        data, ["old.py:Polynomial", "new.py:Polynomial"], isolate=False, out="out"
    ).itertuples()
    assert (old.rel_error, new.status, "overflows" in new.reason) == (error, "failed", True)
    assert len(bench.table("out")) == 2


def test_editing_a_module_beside_a_problem_changes_its_data_in_the_same_process(rombench):
    Path("mine.py").write_text(
        "import jax.numpy as jnp, heights\n"
        "from problems.pdes.advection import Advection\n"
        "class Bump(Advection):\n"
        "    points, train_values = 8, (1.0,)\n"
        "    def initial(self, x, mu): return [heights.TOP * jnp.cos(x[0])]\n"
    )
    for top in (2, 30):
        Path("heights.py").write_text(f"TOP = {top}")
        assert get_problem("mine.py:Bump").trajectories().values[0, 0].max() == pytest.approx(top)


def test_a_problem_is_known_by_its_class_alone():
    from problems.pdes.advection import Advection

    with pytest.raises(InputError, match="must take no arguments"):
        type("Tuned", (Advection,), {"__init__": lambda self, speed=1: None})
