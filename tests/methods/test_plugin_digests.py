"""A saved model runs a plug-in file only if it is named, or made the model on this account."""

import hashlib
import json
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import bench
from methods import archive
from methods.surrogate import Surrogate, load_model
from problems import InputError, get_problem, write_dataset
from tests.methods.baseline_data import fit, sample, wave

EXAMPLES = Path(__file__).parents[2] / "examples"
WAVES = sample(wave, np.linspace(0.5, 1.5, 7))
TRACE = "\nopen('ran', 'w').close()\n"


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield Path(shutil.copy(EXAMPLES / "my_method.py", tmp_path))
    for file in tmp_path.rglob("*.py"):  # or the workers of later tests would load them again
        file.write_text("")


def save(plugin):
    model = fit(bench.make_method(f"{plugin}:Polynomial"), WAVES)
    Surrogate.of("polynomial", model, WAVES).save("model.npz")
    return load_model("model.npz").predict(0.9).values


def append(path, text=TRACE):
    path.write_text(path.read_text() + text)


def test_a_changed_file_is_not_run_unless_it_is_named(plugin):
    expected = save(plugin)
    append(plugin)
    with pytest.raises(InputError, match=r"my_method\.py.*has changed.*--plugin"):
        load_model("model.npz")
    assert not Path("ran").exists()
    np.testing.assert_array_equal(load_model("model.npz", plugin).predict(0.9).values, expected)
    assert Path("ran").exists()
    with pytest.raises(InputError, match="has changed"):  # naming it once is not for ever
        load_model("model.npz")


def test_a_moved_file_is_named_and_the_one_in_its_place_is_not_run(plugin):
    expected = save(plugin)
    moved = plugin.rename("moved.py")
    with pytest.raises(InputError, match=r"is not there.*--plugin"):
        load_model("model.npz")
    plugin.write_text(TRACE)
    with pytest.raises(InputError, match="defines PolynomialModel"):
        load_model("model.npz", [EXAMPLES / "my_problem.py"])
    np.testing.assert_array_equal(load_model("model.npz", [moved]).predict(0.9).values, expected)
    assert not Path("ran").exists()


@pytest.mark.parametrize("changed", ["beside.py", "kit/__init__.py", "kit/part.py"])
def test_the_neighbours_that_it_imports_count(plugin, changed):
    Path("kit").mkdir()
    for file in ("beside.py", "kit/__init__.py", "kit/part.py", "unrelated.py"):
        Path(file).touch()
    append(plugin, "import beside, kit.part\n")
    save(plugin)
    append(Path("unrelated.py"))
    load_model("model.npz")
    append(Path(changed))
    with pytest.raises(InputError, match="has changed"):
        load_model("model.npz")


def test_the_digest_is_of_the_code_that_ran(plugin):
    model = fit(bench.make_method(f"{plugin}:Polynomial"), WAVES)
    append(plugin)
    Surrogate.of("polynomial", model, WAVES).save("model.npz")
    with pytest.raises(InputError, match="has changed"):
        load_model("model.npz")


@dataclass
class Holder:
    physics: object


@pytest.mark.parametrize(
    ("file", "name", "part"),
    [("my_problem.py", "Fisher", "equation"), ("my_walls.py", "Plume", "system")],
)
def test_a_problems_file_is_checked_too(file, name, part):
    path = Path(shutil.copy(EXAMPLES / file, "."))
    physics = getattr(get_problem(f"{path}:{name}"), part)
    archive.save(Holder(physics), "model.npz")
    assert type(archive.load("model.npz").physics) is type(physics)
    append(path)
    with pytest.raises(InputError, match="has changed"):
        archive.load("model.npz")
    assert not Path("ran").exists()
    assert type(archive.load("model.npz", [path]).physics) is type(physics)


def forge(content, version=2):
    description = json.dumps({"format": version, "content": content})
    np.savez("sent.npz", description=np.frombuffer(description.encode(), np.uint8))


@pytest.mark.parametrize("kind", ["class", "equation", "system"])
@pytest.mark.parametrize(("version", "has_digest"), [(1, False), (2, False), (2, True)])
def test_a_senders_file_is_not_run_whatever_its_digest(kind, version, has_digest):
    Path("sent.py").write_text(TRACE)
    digest = {"digest": hashlib.sha256(TRACE.encode()).hexdigest()} if has_digest else {}
    forge({kind: "sent.py:Any", "fields": {"dict": {}}, **digest}, version)
    with pytest.raises(InputError, match=r"made on this account.*--plugin"):
        archive.load("sent.npz")
    assert not Path("ran").exists()


def test_only_the_account_that_made_a_model_runs_its_file_unasked(plugin, monkeypatch, tmp_path):
    append(plugin)
    save(plugin)
    Path("model.npz").rename("renamed.npz")
    Path("ran").unlink()
    for module in [name for name in sys.modules if name.startswith("_rombench_file_")]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path / "empty"))
    with monkeypatch.context() as patch:
        patch.setattr("platformdirs.user_state_path", lambda name: tmp_path / "another")
        with pytest.raises(InputError, match="made on this account"):
            load_model("renamed.npz")
    assert not Path("ran").exists()
    load_model("renamed.npz")
    assert Path("ran").exists()


def test_a_dataset_runs_its_equations_file_only_where_it_was_made_or_if_named(
    monkeypatch, tmp_path
):
    append(path := Path(shutil.copy(EXAMPLES / "my_problem.py", ".")))
    extinct = replace(WAVES, values=0 * WAVES.values)  # which solves the equation
    write_dataset("data.nc", extinct, equation=f"{path}:Fisher")
    with monkeypatch.context() as patch:
        patch.setattr("platformdirs.user_state_path", lambda name: tmp_path / "another")
        with pytest.raises(InputError, match=r"data\.nc.*made on this account.*--plugin"):
            bench.run(["data.nc"], ["interp"])
        assert not Path("ran").exists()
        assert get_problem("data.nc", [shutil.copy(path, "moved.py")]).equation
    assert get_problem("data.nc").equation.name.endswith("my_problem.py:Fisher")


@dataclass
class Touch:
    name: str

    def __post_init__(self):
        Path(self.name).touch()


@pytest.mark.parametrize(
    "target", [f"{__name__}:Touch", "os:system", "this:Any", "methods.__main__:Any"]
)
def test_a_model_calls_and_imports_nothing_else(target):
    forge({"class": target, "fields": {"dict": {"name": "ran"}}})
    with pytest.raises(InputError):
        load_model("sent.npz")
    assert not Path("ran").exists() and "this" not in sys.modules


def test_a_named_file_whose_model_has_other_fields_is_blamed_and_not_the_model(plugin):
    save(plugin)
    plugin.write_text(plugin.read_text().replace("coefficients", "factors"))
    with pytest.raises(InputError, match=r"my_method\.py:PolynomialModel does not take"):
        load_model("model.npz", plugin)
