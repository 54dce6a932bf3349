"""asv measures only what is selected, under the names that its history has."""

import json
import runpy
from types import SimpleNamespace

import pytest

import bench
from asv_plugin import tidily
from bench.suites import comparison, tracked
from problems.storage.cache import PROJECT


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    monkeypatch.setattr(tracked, "CHECKOUT", tmp_path)
    return tmp_path


def test_the_benchmarks_keep_the_names_and_versions_of_the_history():
    known = json.loads((PROJECT / "results/asv/benchmarks.json").read_text())
    del known["version"]
    for name, benchmark in known.items():
        _, problem, function = name.split(".")
        assert getattr(getattr(comparison, problem), function).version == benchmark["version"]


def test_a_users_row_is_fitted_once_alone_and_untimed(checkout, monkeypatch):
    (checkout / "mine.py").write_text((PROJECT / "examples/my_method.py").read_text())
    (checkout / "tracked.toml").write_text(
        'methods = ["mine.py:Polynomial"]\nproblems = ["advection"]'
    )
    plans, execute = [], bench.execute
    monkeypatch.setattr(bench, "execute", lambda plan: plans.append(plan) or execute(plan))

    suite = runpy.run_path(comparison.__file__, run_name="bench.suites.again")["Advection"]()
    method, store = suite.params[0][-1], checkout / "rows"
    assert 0 < suite.track_rel_error(store, method) < 1
    assert suite.track_parameters(store, method) == 4 * 21 * 64
    expected = [f"{checkout}/mine.py:Polynomial"]
    assert [(plan.methods, plan.timed) for plan in plans] == [(expected, False)]


def test_a_file_comes_from_the_measured_commit_if_that_has_it(checkout, monkeypatch):
    commit = checkout / "commit"
    commit.mkdir()
    monkeypatch.setenv("ASV_BUILD_DIR", str(commit))
    for path in (commit / "old.py", checkout / "old.py", checkout / "new.py"):
        path.touch()
    assert tracked.located("old.py:Mine:rank=2") == f"{commit}/old.py:Mine:rank=2"
    assert tracked.located("new.py:Mine") == f"{checkout}/new.py:Mine"
    assert tracked.located("pod:rank=2") == "pod:rank=2"


@pytest.mark.parametrize("text", ['method = ["pod"]', 'methods = "pod"'])
def test_a_mistake_in_the_list_is_refused(checkout, text):
    (checkout / "tracked.toml").write_text(text)
    with pytest.raises(ValueError, match="two lists"):
        tracked.tracked("methods")


@pytest.mark.parametrize(
    ("status", "left"), [(1, {"benchmarks.json"}), (0, {"benchmarks.json", "new"})]
)
def test_an_empty_selection_leaves_the_results_as_they_were(tmp_path, status, left):
    def run(conf):
        (tmp_path / "benchmarks.json").write_text("after")
        (tmp_path / "new").mkdir()
        (tmp_path / "new" / "machine.json").touch()
        return status

    (tmp_path / "benchmarks.json").write_text("before")
    assert tidily(run)(SimpleNamespace(results_dir=tmp_path)) == status
    assert {path.name for path in tmp_path.iterdir()} == left
    assert (tmp_path / "benchmarks.json").read_text() == ("before" if status else "after")
