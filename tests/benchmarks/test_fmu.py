"""The time of an FMU's step at 20 states, as a simulation tool written in C would see it."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest

import bench
from tests.bench.delivery.driven import driven, rod

fmpy = pytest.importorskip("fmpy")
pytest.importorskip("ziglang")

STEPS, TARGET = 20_000, 5e-6  # seconds
# A step sets the inputs, advances, and reads every output. A call through ctypes takes longer.
LOOP = """
typedef int Exchange(void *, const unsigned *, unsigned long, double *);
int loop(void *fmu, Exchange *set, int step(void *, double, double, int), Exchange *get,
         int count, double *lengths, double *inputs, int outputs) {
    static const unsigned references[] = {0, 1, 2, 3, 4};
    double time = 0, values[2];
    int status = 0;
    for (int k = 0; k < count; time += lengths[k++]) {
        status |= set(fmu, references, 3, inputs + 3 * k) | step(fmu, time, lengths[k], 1);
        status |= get(fmu, references + 3, outputs, values);
    }
    return status;
}
"""
LINEAR = ["average=mean(T)", "end=at(T, x=1)"]


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    (folder / "loop.c").write_text(LOOP)
    for arguments in (
        "cc -c -O2 -fPIC loop.c -o loop.o",
        "build-lib -dynamic -OReleaseFast -fno-compiler-rt loop.o -femit-bin=loop.so",
    ):
        command = [sys.executable, "-m", "ziglang", *arguments.split()]
        subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "loop.so")).loop


@pytest.mark.parametrize(
    ("shortest", "longest", "quantities", "target"),
    [
        pytest.param(0.1, 0.1, LINEAR, TARGET, id="fixed"),
        pytest.param(1e-4, 10, LINEAR, TARGET, id="varying"),
        pytest.param(0.1, 0.1, ["peak=max(T)"], 20 * TARGET, id="max-of-24000-points"),
    ],
)
def test_a_step(benchmark, report, loop, tmp_path, shortest, longest, quantities, target):
    model = driven(rod(states=20, points=24_000, inputs=3, fastest=1e3), ("a", "b", "c"))
    found = bench.export(model, tmp_path / "twin.fmu", mu=1, quantities=quantities)
    folder = fmpy.extract(tmp_path / "twin.fmu", tmp_path / "twin")
    instance = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder))
    random, library = np.random.default_rng(0), instance.dll
    lengths = shortest * (longest / shortest) ** random.random(STEPS)
    inputs = random.uniform(0, 5, (STEPS, 3))
    functions = library.fmi2SetReal, library.fmi2DoStep, library.fmi2GetReal
    arguments = (STEPS, lengths.ctypes, inputs.ctypes, len(quantities))
    assert benchmark(loop, ctypes.c_void_p(instance.component), *functions, *arguments) == 0
    instance.freeInstance()
    seconds = benchmark.stats["min"] / STEPS
    report(microseconds=seconds * 1e6, distance=found.distance)
    assert seconds < target and 0 < found.distance < 1e-5
