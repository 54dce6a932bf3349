"""FMUs as FMPy runs them, and matrices as python-control does."""

import re
import shutil
import struct
import subprocess
import zipfile
from contextlib import contextmanager
from ctypes import CDLL
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import bench
from bench.delivery.twin.fmu import drive
from bench.delivery.twin.resource import resource
from methods import StateSpace
from methods.linear.dmdc import DMDc
from methods.surrogate import Surrogate
from problems import InputError, Signal
from tests.bench.delivery.driven import Linear, driven, rod
from tests.bench.delivery.models import exact
from tests.methods.linear.driven_data import fitted, runs, steps
from tests.methods.linear.driven_data import rod as heated_rod
from tests.methods.linear.late_frames import WITH_DELAYS, first_frame_missing

fmpy = pytest.importorskip("fmpy")
pytest.importorskip("ziglang")

from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.fmi2 import FMU2Slave  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::methods.surrogate.OutsideTrainingWarning")

MU = 1.5
QUANTITIES = ["peak=max(T)", "low=min(T, x < 0.5) - 300", "average=mean(T)", "end=at(T, x=0)"]
NAMES = ("power", "air")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twin")
    bench.export(driven(), folder / "twin.fmu", mu=MU, quantities=QUANTITIES)
    return Path(fmpy.extract(folder / "twin.fmu", folder / "twin"))


@contextmanager
def opened(folder):
    instance = fmpy.instantiate_fmu(str(folder), fmpy.read_model_description(folder))
    yield instance
    instance.freeInstance()


def predicted(signal, times, model=None):
    """The QUANTITIES, worked out by hand."""
    run = (model or driven()).predict(MU, times, inputs=signal)
    field, weights = run.values[0, ..., 0], run.domain.weights
    low = field[:, run.domain.points[:, 0] < 0.5].min(1) - 300
    return np.c_[field.max(1), low, field @ weights / weights.sum(), field[:, 0]]


def random_signal(times, hold="linear"):
    return Signal(NAMES, times, np.random.default_rng(1).uniform(-5, 9, (len(times), 2)), hold)


def assert_follows(found, expected, share=1e-9):
    assert (abs(found - expected) <= share * np.ptp(expected, axis=0)).all()


def test_fmpy_simulates_the_commands_fmu_from_a_table_of_steps(rombench):
    model = driven(units={"T": "K", "power": "W"})
    replace(model, quantities=tuple(QUANTITIES)).save("model.npz")
    Path("probes.csv").write_text("x\n0.31\n1\n")
    arguments = ("model.npz", "-o", "my twin.fmu", "--mu", "speed=1.5", "--points", "probes.csv")
    status, printed, messages = rombench("export", *arguments)
    assert not status, messages
    assert "peak, low, average, end, T@1, T@2" in printed and "power from 0 to 5" in printed
    assert 0 < float(re.search(r"by at most (\S+) of an output's range", printed)[1]) < 1e-9
    assert validate_fmu("my twin.fmu") == []
    description = fmpy.read_model_description("my twin.fmu")
    units = {each.name: each.unit for each in description.modelVariables if each.unit}
    assert units == {"power": "W"} | dict.fromkeys(["peak", "average", "end", "T@1", "T@2"], "K")
    direct = {
        each.variable.name: [v.name for v in each.dependencies] for each in description.outputs
    }
    assert (direct["average"], direct["end"]) == (["air"], [])

    signal = random_signal(np.array([0, 0.77, 3.21, 3.33, 40]), "step")
    rows = zip(signal.times.repeat(2)[1:-1], *signal.values[:-1].repeat(2, axis=0).T, strict=True)
    table = np.array(list(rows), [(name, float) for name in ("time", *NAMES)])
    result = fmpy.simulate_fmu("my twin.fmu", input=table, stop_time=39, output_interval=0.1)
    result = result[~np.isin(result["time"], signal.times[1:])]  # recorded before the input jumps
    found = np.array(result.tolist())
    assert_follows(found[:, 1:5], predicted(signal, found[:, 0]))
    probes = model.predict(MU, found[:, 0], [[0.31], [1]], inputs=signal).values[0, ..., 0]
    assert_follows(found[:, 5:], probes)
    assert "exists" in rombench("export", *arguments)[2]


@pytest.mark.parametrize("hold", ["step", "linear"])
@pytest.mark.parametrize("start", [0, -7.5])
def test_steps_of_any_length_are_exact_from_any_start(unpacked, hold, start):
    times = np.r_[0, np.cumsum([1e-9, 1e-6, 1, 0.5, 64, *np.geomspace(1e-5, 1e5, 41), 0.1])]
    signal = random_signal(times + start, hold)
    with opened(unpacked) as instance:
        found = drive(instance, signal, range(2, 6))
    own = signal.shifted(-start)
    assert_follows(found, predicted(own, own.times), 1e-8)


@pytest.mark.parametrize(
    "matrix",
    [[[0, 1], [0, 0]], [[-1, 1], [0, -1]], [[0, 1], [-1e4, -0.1]], [[-1e-3, 0], [1, -1e7]], 0, 0.1],
    ids=["integrators", "defective", "ringing", "stiff", "zero", "growing"],
)
def test_any_dynamics_are_followed(matrix):
    system = replace(rod(states=2), A=np.zeros((2, 2)) + matrix)
    assert bench.export(driven(system), "twin.fmu", mu=1).distance < 1e-7


def test_extremes_over_a_large_mesh_are_exact():
    model = driven(rod(states=12, points=3001))
    bench.export(model, "twin.fmu", mu=MU, quantities=QUANTITIES)
    signal = random_signal(np.linspace(0, 30, 150))
    with opened(fmpy.extract("twin.fmu", Path("twin").absolute())) as instance:
        found = drive(instance, signal, range(2, 6))
    assert_follows(found, predicted(signal, signal.times, model))


def test_instances_are_apart_and_states_come_back(unpacked):
    outputs = range(6)
    with opened(unpacked) as one, opened(unpacked) as other:
        first = one.getReal(outputs)
        assert first[:2] == [1, 2]  # as the description says
        one.setReal([0, 1], [4, 0.1])
        one.setRealInputDerivatives([0], [1], [0.5])
        one.doStep(0, 0.3)
        assert other.getReal(outputs) == first != one.getReal(outputs)

        state = one.getFMUstate()
        copy = other.deSerializeFMUstate(one.serializeFMUstate(state))
        one.doStep(0.3, 2)
        later = one.getReal(outputs)
        assert later[0] == pytest.approx(4 + 0.5 * 2.3)
        for instance, saved in ((one, state), (other, copy)):
            instance.setFMUstate(saved)
            instance.freeFMUstate(saved)
            assert instance.getRealStatus(fmpy.fmi2.fmi2LastSuccessfulTime) == 0.3
            instance.doStep(0.3, 2)
            assert instance.getReal(outputs) == later
        one.reset()
        assert one.getReal(outputs) == first


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("doStep", (0, -1), "negative"),
        ("doStep", (0, np.nan), "not finite"),
        ("setReal", ([0], [np.inf]), "not finite"),
        ("setReal", ([2], [1]), "only an input"),
        ("getReal", ([6],), "no variable"),
        ("getInteger", ([0],), "are real"),
        ("setRealInputDerivatives", ([0], [2], [1]), "first derivative"),
        ("deSerializeFMUstate", (b"short",), "another model"),
    ],
)
def test_a_wrong_call_is_an_error_that_changes_nothing(unpacked, capsys, call, arguments, message):
    with opened(unpacked) as instance:
        before = instance.getReal(range(6))
        with pytest.raises(FMICallException):
            getattr(instance, call)(*arguments)
        assert instance.getReal(range(6)) == before
    assert message in capsys.readouterr().out


def test_it_runs_in_any_folder_and_only_with_its_own_numbers(unpacked, capsys):
    folder = Path(shutil.copytree(unpacked, Path("Kühler 100%25 #1").absolute()))
    guid, resources = fmpy.read_model_description(folder).guid, folder / "resources"
    library = FMU2Slave(guid=guid, unzipDirectory=str(folder), modelIdentifier="rombench_twin")
    library.instantiate()
    library.fmi2FreeInstance(library.component)

    def loads(uri, guid=guid):
        arguments = (b"twin", 1, guid.encode(), uri.encode(), library.callbacks, 0, 0)
        library.fmi2FreeInstance(component := library.fmi2Instantiate(*arguments))
        return bool(component)

    path = resources.as_uri().removeprefix("file://")
    assert all(loads(f"{start}{path}/") for start in ("file:", "file://", "file://localhost"))
    assert loads(f"file://{resources}")  # not encoded
    assert not loads(f"file://{path}/other") and not loads("file:///" + "long/" * 9999)
    assert not loads(f"file://{path}", guid[:-1])
    (resources / "model.bin").write_bytes((resources / "model.bin").read_bytes()[:-8])
    assert not loads(f"file://{path}")
    assert re.search("cannot open.*GUID.*cut short", capsys.readouterr().out, re.S)


def test_each_binary_has_every_function_of_the_standard(unpacked):
    header = (Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h").read_text()
    functions = re.findall(r"FMI2_Export\s+(fmi2\w+)TYPE", header)
    assert len(functions) == 44
    [own] = (unpacked / "binaries" / fmpy.platform).iterdir()
    assert all(hasattr(CDLL(str(own)), name) for name in functions)

    windows = (unpacked / "binaries/win64/rombench_twin.dll").read_bytes()
    assert windows[:2] == b"MZ" and all(f"{name}\0".encode() in windows for name in functions)
    macos = (unpacked / "binaries/darwin64/rombench_twin.dylib").read_bytes()
    assert struct.unpack_from(">2I", macos) == (0xCAFEBABE, 2)
    for number, processor in enumerate([0x1000007, 0x100000C]):
        kind, _, start, size, _ = struct.unpack_from(">5I", macos, 8 + 20 * number)
        part = macos[start : start + size]
        assert kind == processor and struct.unpack_from("<2I", part) == (0xFEEDFACF, processor)
        assert all(f"_{name}\0".encode() in part for name in functions)


@pytest.mark.skipif(
    not shutil.which("cc") or fmpy.platform != "linux64", reason="needs cc on Linux"
)
def test_the_sources_build_with_another_compiler(unpacked):
    folder = Path(shutil.copytree(unpacked, Path("twin").absolute()))
    flags = ["-std=c99", "-pedantic", "-Wall", "-Werror", "-shared", "-fPIC"]
    files = ["sources/twin.c", "-o", "binaries/linux64/rombench_twin.so"]
    headers = Path(fmpy.__file__).parent / "c-code"
    subprocess.run(["cc", *flags, f"-I{headers}", *files], cwd=folder, check=True)
    signal = random_signal(np.linspace(0, 3, 8))
    with opened(folder) as instance:
        assert_follows(drive(instance, signal, range(2, 6)), predicted(signal, signal.times))


def test_python_control_gives_the_same_response_from_the_matrices():
    control = pytest.importorskip("control")
    bench.export(driven(), "twin.mat", mu=MU, quantities=QUANTITIES[2:])
    read = loadmat("twin.mat")
    assert [read[key].shape for key in ("x0", "u0", "y0", "D")] == [(6, 1), (2, 1), (2, 1), (2, 2)]
    assert [name.item() for name in read["outputs"].ravel()] == ["average", "end"]
    signal = random_signal(np.linspace(0, 50, 101))
    system = control.ss(*(read[key] for key in "ABCD"), read["dt"].item())
    moved = control.forced_response(system, signal.times, signal.values.T - read["u0"], read["x0"])
    assert_follows((read["y0"] + moved.outputs).T, predicted(signal, signal.times)[:, 2:])


@pytest.mark.parametrize(
    ("options", "start"),
    [({}, 0), (WITH_DELAYS, 1)],
    ids=["rewound", "from the first frame"],
)
def test_without_a_frame_at_their_start_the_runs_are_followed_from_it_all_the_same(options, start):
    model, run = first_frame_missing(is_implicit=True, **options)
    mu, signal = run.parameters[0], run.inputs[0]
    for name in ("twin.mat", "twin.fmu"):
        report = bench.export(model, name, mu=mu)
        assert report.start == start and report.start_follows_inputs
    assert validate_fmu("twin.fmu") == []
    times = np.union1d(run.times, [0.1, 0.4])
    with opened(fmpy.extract("twin.fmu", Path("twin").absolute())) as instance:
        found = drive(instance, replace(signal, times=times, values=signal.at(times)), range(2, 26))
    assert_follows(found[3:], model.predict(mu, inputs=signal).values[0, ..., 0])


def test_series_and_kept_quantities_are_outputs():
    data = runs([heated_rod()] * 2, [steps(0), steps(1)])
    total = np.broadcast_to(data.values.sum(axis=2, keepdims=True), data.values.shape)
    values = np.concatenate([data.values, total], axis=-1)
    data = replace(data, values=values, field_names=("u", "heat"), series_names=("heat",))
    model = Surrogate.of("dmdc", fitted(DMDc(rank=6, delays=1, penalty=1e-6), data), data)
    model = replace(model, quantities=("peak=max(u)", "low=min(u)"))
    report = bench.export(model, "twin.fmu", quantities=["low"], points=[[0.5], [1]])
    assert report.outputs == ("low", "heat", "u@1", "u@2")


def test_names_stay_text():
    inputs, output = ("P <\"&'> 1", "Zuluft ϑ"), "温度 {{ 1 }} %s"
    model = driven(names=inputs, units={"T": "°C", inputs[0]: "<W>"})
    for name in ("a & b.FMU", "a & b.mat"):
        bench.export(model, name, mu=MU, quantities=[f"{output}=mean(T)"])
    assert validate_fmu("a & b.FMU") == []
    variables = fmpy.read_model_description("a & b.FMU").modelVariables
    assert [(v.name, v.unit) for v in variables] == [
        (inputs[0], "<W>"),
        (inputs[1], None),
        (output, "°C"),
    ]
    read = loadmat("a & b.mat", simplify_cells=True)
    assert (tuple(read["inputs"]), read["outputs"]) == (inputs, output)


def test_time_is_in_seconds():
    for name in ("twin.mat", "twin.fmu"):
        report = bench.export(driven(units={"time": "min"}), name, mu=1)
    assert report.time_unit == 60 and report.outputs[:2] == ("T@1", "T@2")
    assert_allclose(loadmat("twin.mat")["A"], rod().A / 60)
    assert float(fmpy.read_model_description("twin.fmu").defaultExperiment.stopTime) == 600


def test_a_model_of_series_exports_its_fields():
    assert bench.export(driven(rod(points=1)), "twin.fmu", mu=MU).outputs == ("T",)


def test_an_input_that_the_model_knows_nothing_of_is_left_out():
    system = rod()
    system = replace(system, B=system.B * [0, 1])
    with pytest.warns(UserWarning, match="power is 0 in all training runs"):
        assert list(bench.export(driven(system, highs=[0, 5]), "twin.fmu", mu=1).inputs) == ["air"]
    assert len(bench.export(driven(highs=[0, 5]), "twin.fmu", mu=1).inputs) == 2


def test_the_same_model_gives_the_same_file():
    for name in ("one/twin.fmu", "other/twin.fmu"):
        bench.export(driven(), name, mu=MU)
    assert_array_equal(*(np.fromfile(f"{name}/twin.fmu", "B") for name in ("one", "other")))
    assert "sources/twin.c" in zipfile.ZipFile("one/twin.fmu").namelist()


class Nonlinear(Linear):
    def state_space(self, query):
        return None

    def predict(self, query):
        return Linear(self.system, self.domain).predict(query) ** 2


class Drifting(Linear):
    def predict(self, query):
        return super().predict(query) + 1e-4 * query.times[:, None, None]


class Single(Linear):
    def predict(self, query):
        return super().predict(query).astype(np.float32)


def test_the_models_own_rounding_is_allowed_and_reported():
    system = rod()
    faint = StateSpace(**vars(system) | {"C": system.C / 100, "D": system.D / 100})
    report = bench.export(driven(faint, model=Single), "twin.fmu", mu=MU, quantities=QUANTITIES)
    assert 1e-5 < report.distance < 1e-2


def test_an_output_that_never_moves_does_not_count_in_the_distance():
    system = rod()
    system.C[0] = 0
    assert 0 < bench.export(driven(system), "twin.fmu", mu=MU).distance < 1e-9


def spoil(monkeypatch, matrix, share):
    """Make the numbers in each FMU wrong, while the model stays as it is."""

    def spoilt(twin):
        wrong = getattr(twin.system, matrix) * (1 + share)
        return resource(replace(twin, system=replace(twin.system, **{matrix: wrong})))

    monkeypatch.setattr("bench.delivery.twin.fmu.resource", spoilt)


@pytest.mark.parametrize("matrix", ["A", "B", "x0", "u0"])
def test_a_wrong_fmu_fails_the_check(monkeypatch, matrix):
    spoil(monkeypatch, matrix, 1e-3)
    with pytest.raises(InputError, match="does not follow it"):
        bench.export(driven(), "twin.fmu", mu=MU, quantities=QUANTITIES)
    assert not list(Path().iterdir())


def test_the_distance_is_the_fmus_own(monkeypatch):
    distances = []
    for share in (1e-7, 1e-10):
        spoil(monkeypatch, "B", share)
        distances.append(bench.export(driven(), "twin.fmu", mu=MU).distance / share)
    assert 0.1 < distances[0] < 10 and distances[1] == pytest.approx(distances[0], rel=0.05)


@pytest.mark.parametrize(
    ("model", "name", "options", "message"),
    [
        (lambda: driven(model=Nonlinear), "a.fmu", {}, "not linear in its inputs"),
        (lambda: driven(model=Drifting), "a.fmu", {}, "does not follow it: T@"),
        (lambda: driven(model=Drifting), "a.mat", {}, "does not follow it: T@"),
        (exact, "a.fmu", {}, "has none; export it as .onnx"),
        (driven, "a.onnx", {"mu": None}, "driven by power, air; export it as .fmu or .mat"),
        (driven, "a.mat", {"quantities": ["peak=max(T)"]}, "peak is a max .* export an .fmu"),
        (driven, "a.fmu", {"quantities": ["square=mean(T**2)"]}, "square is neither linear"),
        (driven, "a.fmu", {"quantities": ["air=mean(T)"]}, "rename 'air'"),
        (driven, "a.fmu", {"quantities": ["a\tb=mean(T)"]}, "printable"),
        (lambda: driven(rod(points=101)), "a.fmu", {}, "101 values .* --quantity"),
        (driven, "a.fmu", {"mu": None}, "no parameter values .--mu.*speed"),
        (driven, "a.fmu", {"times": [1]}, "--times is for an export to .onnx"),
        (driven, "a.mat", {"double": True}, "--double is for"),
        (driven, "a.mat", {"tolerance": 0.1}, "--tolerance is for"),
        (exact, "a.onnx", {}, "--mu is for an export to .fmu or .mat"),
        (driven, "a.zip", {}, ".onnx or .fmu or .mat"),
    ],
)
def test_a_refusal_gives_the_reason_and_writes_nothing(model, name, options, message):
    with pytest.raises(InputError, match=message):
        bench.export(model(), name, **{"mu": MU} | options)
    assert not list(Path().iterdir())
