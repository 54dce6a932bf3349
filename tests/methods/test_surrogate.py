import json
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from methods import Model, archive
from methods.linear.interp import Interpolation
from methods.linear.pod import POD
from methods.surrogate import OutsideTrainingWarning, Surrogate, load_model
from problems import Domain, InputError
from problems.cells import Cells
from problems.device import current_device
from tests.methods.baseline_data import fit, sample, wave

WAVES = sample(wave, np.linspace(0.5, 1.5, 7))
MODELS = Path(__file__).parents[1] / "data" / "models-v1"
ANSWERS = json.loads((MODELS / "answers.json").read_text())


@pytest.fixture
def saved(tmp_path):
    model = fit(Interpolation(order="cubic"), WAVES)
    Surrogate.of("interp", model, WAVES).save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.slow
def test_models_of_format_1_give_the_answers_that_they_gave(name):
    surrogate = load_model(MODELS / f"{name}.npz")
    if name == "pod":
        values = surrogate.model.project(np.arange(8.0).reshape(1, 8, 1))
    else:
        values = surrogate.predict(0.9, times=[0.3], points=[0.5, 4.0]).values
    np.testing.assert_allclose(values.ravel(), ANSWERS[name], rtol=1e-3, atol=1e-4)


def test_a_steady_model_of_format_2_opens_with_its_cells_and_answers():
    run = load_model(Path(__file__).parents[1] / "data/models-v2-steady/pod-rbf.npz").predict(2.2)
    (x, y), [(kind, numbers)] = run.domain.points.T, run.domain.cells.blocks
    assert (run.steady, run.domain.cells.centred, kind) == (True, True, "quad")
    assert numbers[[0, -1]].tolist() == [[0, 8, 9, 1], [23, 31, 24, 16]]
    exact = np.c_[2.2 * x + 2.2**2 * y, np.full(24, 2.2)]
    np.testing.assert_allclose(run.values[0, 0], exact, atol=1e-8)


def test_a_saved_model_keeps_the_cells_of_its_mesh(tmp_path):
    lines = np.c_[0 : WAVES.domain.size - 1, 1 : WAVES.domain.size]
    mesh = replace(WAVES.domain, cells=Cells(WAVES.domain.points, (("line", lines),)))
    data = replace(WAVES, domain=mesh)
    Surrogate.of("interp", fit(Interpolation(), data), data).save(tmp_path / "model.npz")
    [(kind, numbers)] = load_model(tmp_path / "model.npz").predict(0.9).domain.cells.blocks
    assert kind == "line"
    np.testing.assert_array_equal(numbers, lines)


def test_predicts_at_new_parameters_times_and_points(saved):
    run = load_model(saved).predict({"a": 0.9}, times=[0.25, 0.5], points=[0.1, 7.0])
    np.testing.assert_allclose(
        run.values[0, ..., 0], wave(np.array([0.1, 7.0]), np.c_[[0.25, 0.5]], 0.9), atol=1e-4
    )


def test_warns_outside_the_training_range(saved):
    with pytest.warns(OutsideTrainingWarning, match=r"a = 1\.6"):
        load_model(saved).predict(1.6)


def test_a_parameter_that_never_varied_cannot_be_changed():
    data = WAVES.select([3])
    surrogate = Surrogate.of("interp", fit(Interpolation(), data), data)
    np.testing.assert_allclose(surrogate.predict(1).values, data.values)
    with pytest.raises(InputError, match=r"a is 1 in all training runs, .* nothing of 1\.1"):
        surrogate.predict_many([1, 1.1])


def test_a_point_far_outside_is_refused_and_one_just_outside_gets_a_warning():
    data = sample(wave, [1, 2], domain=Domain.grid({"x": np.linspace(0.05, 0.95, 10)}))
    surrogate = Surrogate.of("interp", fit(Interpolation(), data), data)
    with pytest.warns(OutsideTrainingWarning, match="x = 1 is outside"):
        surrogate.predict(1, points=[0.5, 1])
    with pytest.raises(InputError, match="x = 500 is outside the training range of x"):
        surrogate.predict(1, points=[0.5, 1, 500])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": [1, 2]}, "expected a finite number for: a"),
        ({"mu": 1, "times": [0.5, 0.2]}, "increasing"),
        ({"mu": 1, "times": [-1]}, "before the model's first time"),
        ({"mu": 1, "times": [0.5, 2]}, "past the last training time"),
        ({"mu": pd.Series({"a [kW]": 1})}, "but expected: a"),
        ({"mu": 1, "points": [[1, 2]]}, "a column for each of the axes x"),
        ({"mu": 1, "initial": np.zeros(32)}, "cannot start from a given state"),
    ],
)
def test_bad_queries_are_refused(saved, arguments, message):
    with pytest.raises(InputError, match=message):
        load_model(saved).predict(**arguments)


@dataclass(frozen=True)
class DeviceIndex(Model):
    """Answers with the index of the device that it runs on."""

    parameter_count = 0

    @property
    def device(self):
        return str(current_device())

    def predict(self, query):
        return np.full((len(query.times), query.where.size, 1), float(current_device().index))


@pytest.mark.slow
def test_a_prediction_runs_on_the_chosen_device_or_else_on_that_of_the_environment():
    script = (
        "from problems.device import Device, use_device\n"
        "from tests.methods.test_surrogate import WAVES, DeviceIndex, Surrogate\n"
        "surrogate = Surrogate.of('', DeviceIndex(), WAVES)\n"
        "print(surrogate.predict(1.0).values.max())\n"
        "with use_device(Device('cpu')):\n"
        "    print(surrogate.predict(1.0).values.max())\n"
    )
    assert run_python(script, JAX_NUM_CPU_DEVICES="2", ROMBENCH_DEVICE="cpu:1") == ["1.0", "0.0"]


def test_interpolation_and_a_bound_load_and_answer_with_numpy_alone():
    script = (
        "import sys\n"
        "from methods.surrogate import load_model\n"
        f"load_model({str(MODELS / 'interp.npz')!r}).predict(0.9, points=[0.5])\n"
        f"bound = load_model({str(MODELS / 'pod.npz')!r})\n"
        "bound.model.project(bound.first_frames.values[0])\n"
        f"load_model({str(MODELS / 'pod-rbf.npz')!r})\n"
        f"load_model({str(MODELS / 'quadratic-manifold.npz')!r})\n"
        f"load_model({str(MODELS / 'opinf.npz')!r})\n"
        "print(*sys.modules)"
    )
    assert {"numpy", "scipy", "jax", "opinf", "pandas"} & set(run_python(script)) == {"numpy"}


def run_python(script, **variables):
    """The words that a script prints in a new process."""
    environment = {**os.environ, **variables}
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=root, env=environment, text=True).split()


def test_a_bound_cannot_predict():
    with pytest.raises(InputError, match="is a bound"):
        Surrogate.of("pod", fit(POD(rank=2), WAVES), WAVES).predict(1.0)


def test_damaged_newer_and_pickled_files_are_refused(saved):
    saved.write_bytes(saved.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        load_model(saved)
    np.savez(saved, description=np.frombuffer(b'{"format": 99}', np.uint8))
    with pytest.raises(InputError, match="newer"):
        load_model(saved)
    np.savez(saved, description=np.array([{}], object))
    with pytest.raises(InputError, match="not a rombench model"):
        load_model(saved)


def naming(target, path):
    """A file of format 1 that holds a `target` with no fields."""
    content = {"class": target, "fields": {"dict": {}}}
    description = json.dumps({"format": 1, "content": content})
    np.savez(path, description=np.frombuffer(description.encode(), np.uint8))
    return path


@pytest.mark.parametrize("module", ["colorsys", "bench.commands.publish"])
def test_a_file_cannot_import_other_packages(module, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, module, raising=False)
    with pytest.raises(InputError, match="install or import it first"):
        load_model(naming(f"{module}:Thing", tmp_path / "model.npz"))
    assert module not in sys.modules


def test_a_class_that_is_already_imported_opens_under_its_old_name(tmp_path, monkeypatch):
    monkeypatch.setitem(archive.MOVED_CLASSES, "elsewhere.context:Old", f"{__name__}:Empty")
    assert archive.load(naming("elsewhere.context:Old", tmp_path / "model.npz")) == Empty()


@dataclass(frozen=True)
class Empty:
    pass
