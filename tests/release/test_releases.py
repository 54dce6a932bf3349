"""What a release documented or wrote still works. tests/release/pin.py says how to add one."""

import json
import math
import pkgutil

import numpy as np
import pytest

import bench
from bench.studies import STUDIES
from methods import Context
from methods.surrogate import Surrogate, load_model
from problems import get_problem
from problems.plugins import load_file
from tests.release.interface import breaks, commands, describe, flag_breaks, options_of
from tests.release.values import DATA, open_stored

RELEASES = sorted(DATA.glob("release-*"))
STORED = [
    pytest.param(name, values, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, values in json.loads((release / "values.json").read_text()).items()
]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


def differences(old, new, tolerance, place=""):
    """Where `new` lacks or changes something in `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "<missing>"), tolerance, f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{place}/{index}")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 10):
            yield f"{place}: {new}, not {old}"
    elif old != new:
        yield f"{place}: {new!r}, not {old!r}"


def test_every_name_takes_the_same_arguments(interface):
    faults = [
        f"{name}: {fault}"
        for name, old in interface["names"].items()
        for fault in breaks(old, describe(pkgutil.resolve_name(name)))
    ]
    assert faults == []


def test_every_command_takes_the_same_flags(interface):
    today = commands()
    faults = [
        f"{command}: {fault}"
        for command, old in interface["commands"].items()
        for fault in flag_breaks(old, today[command])
    ]
    assert faults == []


def test_every_method_takes_the_same_options(interface):
    for method, old in interface["methods"].items():
        new = options_of(method)
        assert set(old) <= set(new), method
        assert all(set(choices) <= set(new[option]) for option, choices in old.items()), method


def test_every_problem_and_study_is_found(interface):
    assert [get_problem(name).name for name in interface["problems"]] == interface["problems"]
    assert set(interface["studies"]) <= set(STUDIES)


@pytest.mark.parametrize(("name", "old"), STORED)
def test_stored_files_open_with_the_same_values(name, old):
    # A model computes its answer, in float32 for most methods. All else is only read.
    tolerance = 1e-3 if name.startswith("models") else 1e-12
    assert list(differences(old, open_stored(name), tolerance)) == []


def test_records_of_format_1_keep_the_times_that_tables_leave_out():
    records = bench.read_results(DATA / "records-v1").records
    times = {each.label: each.row.field_s for each in records if each.row.field_s}
    assert times == {"interp": 3.0975999948168464e-05, "pod-rbf": 5.9879000019691375e-05}
    assert bench.table(DATA / "records-v1").field_s.isna().all()


def test_every_example_imports(release):
    for example in release.glob("examples/*.py"):
        load_file(example)


def test_the_example_method_fits_the_example_problem_and_reloads(release, tmp_path):
    problem = get_problem(f"{release}/examples/my_problem.py:Fisher")
    method = bench.make_method(f"{release}/examples/my_method.py:Polynomial:degree=0")
    run = problem.solve(2.0, problem.solver())
    assert run.values[0, -1].mean() > 2 * run.values[0, 0].mean()  # the population has spread
    Surrogate.of("polynomial", method.fit(run, None, Context()), run).save(tmp_path / "model.npz")
    predicted = load_model(tmp_path / "model.npz").predict(2.0)
    np.testing.assert_allclose(predicted.values, run.values, atol=1e-6)


def test_a_changed_or_missing_value_is_noticed():
    old = {"error": 0.5, "times": [1, 2]}
    assert not list(differences(old, {**old, "more": 1}, 1e-12))
    for new in ({"error": 0.5}, {**old, "error": 0.5001}, {**old, "times": [1, 2, 3]}):
        assert list(differences(old, new, 1e-12))
