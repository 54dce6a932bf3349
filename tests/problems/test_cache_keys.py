"""Which edits of the source change a cache key."""

from pathlib import Path

import pytest

from bench import make_method
from bench.running.fitting import FitRequest
from problems import get_problem
from problems.device import Device
from problems.plugins import load_class
from problems.storage.cache import PROJECT, cache_root, source_digest


@pytest.fixture
def edit(monkeypatch):
    """Makes a file of the project read as if a line had been added to it."""
    edited, read_bytes = set(), Path.read_bytes
    monkeypatch.setattr(
        Path, "read_bytes", lambda path: read_bytes(path) + b"# edited\n" * (path in edited)
    )
    return lambda *names: edited.update(PROJECT / name for name in names)


@pytest.mark.parametrize(
    "statement",
    [
        "from methods.linear.basis import decompose",
        "import methods.linear.basis",
        "from methods.linear import basis",
    ],
)
def test_a_plug_in_follows_edits_of_what_it_imports(tmp_path, edit, statement):
    plug_in = tmp_path / "mine.py"
    plug_in.write_text(f"{statement}\n\nclass Mine: ...\n")

    def key():
        return source_digest(load_class(f"{plug_in}:Mine"))

    before = key()
    edit("methods/linear/pod_rbf.py")  # which the plug-in does not import
    assert key() == before
    edit("methods/linear/basis.py")
    assert key() != before


def test_a_new_line_in_a_registry_changes_no_fit_key_or_dataset_key(edit):
    def keys():
        problem = get_problem("advection")
        data = problem.trajectories()
        fits = {
            name: FitRequest(make_method(name), data, problem.equation, 0).key(Device())
            for name in ("interp", "pod-galerkin", "colora-eq")
        }
        return {**fits, "datasets": set(cache_root().glob("datasets/*.nc"))}

    before = keys()
    edit("methods/registry.py", "problems/registry.py")
    assert keys() == before
    edit("methods/linear/pod_galerkin.py")
    assert [name for name, key in keys().items() if key != before[name]] == ["pod-galerkin"]


def test_editing_the_optimiser_changes_coloras_key_and_editing_a_table_does_not(edit):
    def keys():
        return [source_digest(type(make_method(name))) for name in ("colora-d", "pod")]

    before = keys()
    edit("bench/presentation/tables.py", "bench/running/runner.py")
    assert keys() == before
    edit("methods/training/soap.py")
    assert [new != old for new, old in zip(keys(), before, strict=True)] == [True, False]
