"""Tiny sweeps of OpenFOAM and CalculiX: imported, fitted, and a prediction opened in ParaView."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bench
from problems.outputs import parse_quantity

pytestmark = pytest.mark.slow

CAVITY = {
    "system/blockMeshDict": """
        vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 .1) (1 0 .1) (1 1 .1) (0 1 .1));
        blocks (hex (0 1 2 3 4 5 6 7) core (6 4 1) simpleGrading (2 1 1));
        boundary (
            lid { type wall; faces ((3 7 6 2)); }
            walls { type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0)); }
            sides { type empty; faces ((0 3 2 1) (4 5 6 7)); }
        );""",
    "system/controlDict": """
        startFrom startTime; startTime 0; stopAt endTime; endTime 0.2; deltaT 0.05;
        writeControl timeStep; writeInterval 2; writeFormat FORMAT; writePrecision 17;
        functions { drag {
            type forces; libs ("libforces.so"); patches (lid); rho rhoInf; rhoInf 1; CofR (0 0 0);
        } }""",
    "system/fvSchemes": """
        ddtSchemes { default Euler; } gradSchemes { default Gauss linear; }
        divSchemes { default Gauss linear; } laplacianSchemes { default Gauss linear orthogonal; }
        interpolationSchemes { default linear; } snGradSchemes { default orthogonal; }""",
    "system/fvSolution": """
        solvers {
            "p.*" { solver PCG; preconditioner DIC; tolerance 1e-12; }
            U { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-12; }
        }
        PISO { nCorrectors 2; pRefCell 0; pRefValue 0; }""",
    "system/decomposeParDict": """
        numberOfSubdomains 2; method simple; simpleCoeffs { n (2 1 1); delta 0.001; }""",
    "constant/transportProperties": "nu 0.1;",
    "0/U": """
        dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0);
        boundaryField {
            lid { type fixedValue; value uniform (SPEED 0 0); }
            walls { type noSlip; } sides { type empty; }
        }""",
    "0/p": """
        dimensions [0 2 -2 0 0 0 0]; internalField uniform 0;
        boundaryField { "(lid|walls)" { type zeroGradient; } sides { type empty; } }""",
}
NODES = [(x, y, z) for z in (0, 0.5) for y in (0, 1) for x in range(4)]
PLATE = """\
*MATERIAL, NAME=M
*CONDUCTIVITY
2
*SPECIFIC HEAT
1
*DENSITY
1
*SOLID SECTION, ELSET=E, MATERIAL=M
*INITIAL CONDITIONS, TYPE=TEMPERATURE
N, 300
*STEP
*HEAT TRANSFER, DIRECT
0.5, 1.5
*CFLUX
1, 11, {power}
*NODE {request}
NT
*NODE PRINT, NSET=N
NT
*END STEP
"""
# Prints a field of a prediction at its last time, then that of the solver's own file, if any.
VIEWER = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.numpy_interface.dataset_adapter import WrapDataObject

for path in sys.argv[3:]:
    reader = simple.OpenDataFile(path)
    reader.UpdatePipelineInformation()
    merged = simple.MergeBlocks(reader) if path.endswith(".foam") else reader
    merged.UpdatePipeline(reader.TimestepValues[-1])
    values = getattr(WrapDataObject(servermanager.Fetch(merged)), sys.argv[1])[sys.argv[2]]
    print("values", json.dumps(values.tolist()))
"""


def needs(*programs):
    missing = ", ".join(program for program in programs if not shutil.which(program))
    reason = f"needs {missing}: apt-get install openfoam calculix-ccx python3-paraview"
    return pytest.mark.skipif(bool(missing), reason=reason)


def run(*command, folder="."):
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | os.environ | {"PYTHONPATH": ""}
    environment["PWD"] = str(Path(folder).absolute())
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def in_paraview(dataset, mu, place, field, *others):
    """A field at the last time, of a prediction for a training run and of other files."""
    pytest.importorskip("pyvista")
    bench.predict(bench.fit(dataset, "interp"), "prediction.pvd", [mu])
    Path("view.py").write_text(VIEWER)
    printed = run("pvpython", "view.py", place, field, "prediction.pvd", *others)
    return [json.loads(found) for found in re.findall(r"(?m)^values (.*)", printed)]


def value_of(expression, data):
    return parse_quantity(f"q={expression}", data)(data.values[0], data.parameters[0])[-1]


def solve_cavity(case, speed, form):
    for name, text in CAVITY.items():
        kind = {"0/U": "volVectorField", "0/p": "volScalarField"}.get(name, "dictionary")
        header = (
            f"FoamFile {{ version 2.0; format ascii; class {kind}; object {Path(name).name}; }}"
        )
        (case / name).parent.mkdir(parents=True, exist_ok=True)
        (case / name).write_text(header + text.replace("SPEED", str(speed)).replace("FORMAT", form))
    run("blockMesh", folder=case)
    run("icoFoam", folder=case)


@needs("blockMesh", "icoFoam", "decomposePar", "pvpython")
def test_openfoam(load, tmp_path):
    for case, speed, form in (("a", 1.5, "ascii"), ("b", 0.5, "binary"), ("c", 1, "ascii")):
        solve_cavity(Path("runs", case), speed, form)
    data = load("runs")
    assert (data.parameter_names, data.parameters.ravel().tolist()) == (("lid_U_0",), [0.5, 1, 1.5])
    assert (data.times.tolist(), data.domain.shape) == ([0, 0.1, 0.2], (6, 4))
    assert data.domain.weights.sum() == pytest.approx(0.1)
    assert list(data.domain.regions) == ["core", "lid", "walls"]
    sizes = [value_of(f"integral({each})", data) for each in ("1, core", "1, walls", "x, lid")]
    assert sizes == pytest.approx([0.1, 0.3, 0.05])

    Path("runs/a/a.foam").touch()
    predicted, solved = in_paraview(tmp_path / "0.nc", 1.5, "CellData", "p", "runs/a/a.foam")
    assert np.ptp(solved) > 0.1
    assert_allclose(predicted, solved, atol=1e-6)

    forces = load("runs/a/postProcessing/drag/0/force.dat")
    total, pressure, viscous = np.split(forces.values[0, :, 0], 3, axis=1)
    assert (total[:, 0] < 0).all()
    assert_allclose(total, pressure + viscous, atol=1e-12)

    driven = load("runs", series="drag_total_x,viscous_x")
    assert (driven.series_names, driven.times.tolist()) == (
        ("drag_total_x", "viscous_x"),
        [0.1, 0.2],
    )
    assert_array_equal(driven.values[-1, :, 0, -2:], np.c_[total[1::2, 0], viscous[1::2, 0]])
    assert_array_equal(driven.without_series().values, data.values[:, 1:])

    for case, handler in (("a", "uncollated"), ("b", "collated"), ("c", "collated")):
        run("decomposePar", "-fileHandler", handler, "-time", "0:", folder=f"runs/{case}")
        for time in ("0.1", "0.2"):
            shutil.rmtree(f"runs/{case}/{time}")
    decomposed = load("runs")
    assert_array_equal(decomposed.values, data.values)
    assert_array_equal(decomposed.domain.cells.numbering, data.domain.cells.numbering)
    for name in data.domain.regions:
        wanted = value_of(f"integral(p, {name})", data)
        assert value_of(f"integral(p, {name})", decomposed) == pytest.approx(wanted)


@needs("ccx")
@pytest.mark.parametrize("kind", ["C3D4", "C3D10", "C3D6", "C3D8"])
def test_a_surface_is_the_face_that_calculix_heats(load, kind):
    """A heated face gives the solid its flux times its area, and is its hottest."""
    nodes = {"C3D8": [(0, 0), (2, 0), (2, 1), (0, 1)], "C3D6": [(0, 0), (2, 0), (0, 1)]}.get(kind)
    nodes = [(x, y, z) for z in (0, 3) for x, y in nodes or ()]
    nodes = np.array(nodes or [(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 3)], float)
    if kind == "C3D10":
        nodes = np.vstack([nodes, nodes[[0, 1, 2, 0, 1, 2]] / 2 + nodes[[1, 2, 0, 3, 3, 3]] / 2])
    mesh = ["*NODE, NSET=N", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(nodes, 1))]
    mesh += [f"*ELEMENT, TYPE={kind}, ELSET=E", ", ".join(map(str, [7, *range(1, len(nodes) + 1)]))]
    faces = range(1, {"C3D6": 6, "C3D8": 7}.get(kind, 5))
    mesh += [line for face in faces for line in (f"*SURFACE, NAME=S{face}", f"E, S{face}")]
    for face in faces:
        steps = PLATE.format(power=0, request="FILE").replace(
            "*CFLUX\n1, 11, 0", "*DFLUX\nE, S#, 50"
        )
        Path("job.inp").write_text("\n".join([*mesh, steps.replace("#", str(face))]))
        run("ccx", "job")
        data = load("job.frd")
        power = np.diff(data.values[0, -2:, :, 0], axis=0).mean() / 0.5 * data.domain.weights.sum()
        assert power == pytest.approx(50 * value_of(f"integral(1, S{face})", data), rel=0.05)
        heats = [value_of(f"mean(NDTEMP, S{each})", data) for each in faces]
        assert faces[np.argmax(heats)] == face


def solve_plate(folder, deck):
    mesh = ["*NODE, NSET=N", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(NODES, 1))]
    mesh += ["*ELEMENT, TYPE=C3D8, ELSET=E"]
    mesh += [", ".join(str(k + n) for n in (0, 0, 1, 5, 4, 8, 9, 13, 12)) for k in (1, 2, 3)]
    mesh += ["*NSET, NSET=Hot", "1, 5, 9, 13", "*ELSET, ELSET=Tip", "3"]
    mesh += [line for face in range(1, 7) for line in (f"*SURFACE, NAME=S{face}", f"Tip, S{face}")]
    Path(folder).mkdir(parents=True)
    Path(folder, "job.inp").write_text("\n".join([*mesh, deck]))
    run("ccx", "job", folder=folder)


@needs("ccx")
def test_calculix_with_loads(readings, load):
    for number, peak in enumerate((6, 12, 3), 1):
        deck = PLATE.format(power=1, request="FILE").replace("*CFLUX", "*CFLUX, AMPLITUDE=HEAT")
        solve_plate(f"run{number}", f"*AMPLITUDE, NAME=HEAT\n0, 0, 1.5, {peak}\n{deck}")
    for_amplitudes = readings()["--inputs HEAT"]
    for number, peak in enumerate((6, 12, 3), 1):
        Path(f"run{number}/load.csv").write_text(f"time [s],power [W]\n0,0\n1.5,{peak}\n")
    for data in (for_amplitudes, load(inputs="power", hold="linear")):
        assert (data.parameter_names, data.free_starts) == ((), False)
        assert "job.sta in 3" in load.summary and "job.inp in 3" not in load.summary
        supplied = [0.5 * np.cumsum(signal.at(data.times)) for signal in data.inputs]
        assert_allclose((data.values[..., 0] - 300) @ data.domain.weights, supplied, rtol=1e-3)


@needs("ccx", "pvpython")
def test_calculix(load, tmp_path):
    for power, request in ((5, "FILE"), (10, "OUTPUT"), (20, "FILE")):  # OUTPUT is binary
        solve_plate(f"runs/power={power}", PLATE.format(power=power, request=request))
    data = load("runs")
    assert (data.field_names, data.times.tolist()) == (("NDTEMP",), [0.5, 1, 1.5])
    stored = (data.values[..., 0] - 300) @ data.domain.weights
    assert_allclose(stored, np.outer([5, 10, 20], data.times), rtol=1e-3)
    assert_allclose([value_of(f"integral(1, {name})", data) for name in ("N", "Hot")], [1.5, 0.5])
    middles = [[value_of(f"mean({x}, S{face})", data) for x in "xyz"] for face in range(1, 7)]
    offsets = [(0, 0, -0.25), (0, 0, 0.25), (0, -0.5, 0), (0.5, 0, 0), (0, 0.5, 0), (-0.5, 0, 0)]
    assert_allclose(middles, np.add(offsets, [2.5, 0.5, 0.25]))

    (predicted,) = in_paraview(tmp_path / "0.nc", 10, "PointData", "NDTEMP")
    printout = Path("runs/power=10/job.dat").read_text().splitlines()[-len(NODES) :]
    assert_allclose(predicted, np.loadtxt(printout)[:, 1], rtol=1e-6)
