"""OpenFOAM's cases and tables, as small files made by hand."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems.readers import ImportOptions
from problems.readers.files import read_sources
from problems.readers.formats.polyhedra import Faces
from problems.simplices import cell_weights

T = [0, 0.1, 0.3]
CUBE = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [2, 3, 7, 6], [0, 4, 7, 3], [1, 2, 6, 5]]
CORNERS = np.array([(x, y, z) for z in (0, 0.5) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def content(kind, body, form="ascii"):
    header = f"/* banner */\nFoamFile\n{{\nformat {form};\nclass {kind};\n}}\n// * * //\n".encode()
    return header + (body.encode() if isinstance(body, str) else body) + b"\n// **** //\n"


def write(path, data):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)


def listed(values, form):
    values = np.array(values)
    if form == "binary":
        return b"%d\n(%s)" % (
            len(values),
            values.astype("<i4" if values.dtype.kind == "i" else "<f8").tobytes(),
        )
    rows = [f"({' '.join(map(str, row))})" if values.ndim > 1 else str(row) for row in values]
    return f"{len(rows)}\n(\n{chr(10).join(rows)}\n)".encode()


def cube(start, times=T, form="ascii", scale=1):
    """By path, the files of one cell from x = start to start + 1, with the field p."""
    faces = "faceList", f"6({' '.join('4({} {} {} {})'.format(*face) for face in CUBE)})"
    if form == "binary":
        faces = "faceCompactList", listed(range(0, 25, 4), form) + listed(np.ravel(CUBE), form)
    mesh = {
        "points": ("vectorField", listed(CORNERS + np.array([start, 0, 0]), form)),
        "faces": faces,
        "owner": ("labelList", "6{0}"),
        "neighbour": ("labelList", "0" if form == "binary" else "0()"),
        "cellProcAddressing": ("labelList", listed([1 - start], form)),
    }
    files = {f"constant/polyMesh/{name}": file for name, file in mesh.items()}
    for time in times:
        values = listed([pressure(start, time, scale)], form)
        body = b"dimensions [0 2 -2 0 0 0 0];\ninternalField nonuniform List<scalar> %s;" % values
        files[f"{time}/p"] = "volScalarField", body
    return {name: content(*file, form) for name, file in files.items()}


def pressure(start, time, scale=1):
    return 101325.0001 + scale * time + start


def write_all(folder, files):
    for name, data in files.items():
        write(Path(folder, name), data)


@pytest.mark.parametrize("form", ["ascii", "binary"])
@pytest.mark.parametrize("layout", ["serial", "compressed", "decomposed", "collated"])
def test_every_layout_keeps_the_files_precision(load, form, layout):
    halves = [cube(rank, form=form) for rank in (0, 1)]
    for name in halves[0]:
        if layout == "collated":
            blocks = halves[0][name], halves[1][name].partition(b"// * * //")[2]
            body = b"".join(b"\n// Processor\n%d\n(%s)\n" % (len(own), own) for own in blocks)
            write(f"processors2/{name}", content("decomposedBlockData", body))
        elif layout == "decomposed":
            for rank, half in enumerate(halves):
                write(f"processor{rank}/{name}", half[name])
        elif layout == "compressed":
            write(f"{name}.gz", gzip.compress(halves[0][name]))
        else:
            write(name, halves[0][name])
    Path("constant").mkdir(exist_ok=True)
    before, starts = sorted(Path().rglob("*")), [0, 1][: 1 + (layout in ("decomposed", "collated"))]
    data = load()
    assert (data.times.tolist(), data.units["p"]) == (T, "m^2/s^2")
    assert_array_equal(data.values[0, ..., 0], [[pressure(x, t) for x in starts] for t in T])
    assert_allclose(data.domain.weights, 0.5)
    assert len(starts) == 1 or data.domain.cells.numbering.tolist() == [1, 0]
    assert sorted(Path().rglob("*")) == before


def test_a_serial_run_that_went_on_in_parallel(load, refusal):
    write_all(".", cube(0, T[:2]))
    write_all("processor0", cube(0, T[1:]))
    assert load().times.tolist() == T
    assert load(steady=True).values.item() == pressure(0, T[2])
    write_all("processor1", cube(1, T[:2]))
    assert "only some of its processes wrote the time 0.3" in refusal()


def test_fields_that_are_missing_or_need_openfoam_at_time_0(load):
    write_all(".", cube(0))
    for time in T[1:]:
        for name in ("yPlus", "p_0", "p.orig"):
            shutil.copy(f"{time}/p", f"{time}/{name}")
    assert load().field_names == ("p",)
    assert "left out yPlus: missing at some times" in load.summary
    write("0/p", content("volScalarField", 'internalField uniform #calc "1 + 2";'))
    data = load()
    assert (data.times.tolist(), data.field_names) == (T[1:], ("p", "yPlus"))
    assert "left out time 0" in load.summary


def test_regions_of_which_one_lacks_a_field(load):
    for start, region in enumerate(("air", "steel")):
        for name, data in cube(start).items():
            folder, _, rest = name.partition("/")
            write(Path(folder, region, rest), data)
    for time in T:
        shutil.copy(f"{time}/air/p", f"{time}/air/k")
    data = load()
    assert data.field_names == ("p",)
    assert_array_equal(data.values[0, ..., 0], [[pressure(x, t) for x in (0, 1)] for t in T])
    assert load(fields="k").domain.points.tolist() == [[0.5]]


def test_each_time_has_the_latest_points_of_a_moving_mesh():
    write_all(".", cube(0))
    write("0.1/polyMesh/points", cube(1)["constant/polyMesh/points"])
    sources = read_sources([Path()], ImportOptions())
    assert [own.arrays["points"].read()[0, 0] for own in sources] == [0.5, 1.5, 1.5]


def test_a_damaged_case(refusal):
    write_all(".", cube(0))
    Path("0.3/p").write_bytes(Path("0.3/p").read_bytes()[:-20])
    assert "(time 0.3): truncated" in refusal()
    Path("0.3/p").write_bytes(b"")
    assert "0.3/p is empty" in refusal()
    Path("0.3/p").unlink()
    Path("constant/polyMesh/owner").unlink()
    assert "lacks its mesh" in refusal()


def test_cases_that_differ_in_a_property(load):
    for name, nu in (("slow", 2), ("fast", 1)):
        write_all(name, cube(0, scale=nu))
        entry = f"nu {nu} [m^2/s];\n/*\nnu 7;\n*/"
        write(f"{name}/constant/physicalProperties", content("dictionary", entry))
    data = load()
    assert data.parameter_names == ("nu",)
    assert data.values[:, 2].ravel().tolist() == [pressure(0, 0.3, nu) for nu in (1, 2)]


def test_what_a_case_was_given():
    write_all(".", cube(0))
    write("constant/g", content("uniformDimensionedVectorField", "value (0 -9.81 0);"))
    properties = "model Newtonian; nu nu [0 2 -1 0 0 0 0] 1e-3; water { rho 998; } oil { $water; }"
    write("constant/transportProperties", content("dictionary", properties))
    write("constant/wallProperties", content("dictionary", "nu 7; p 8;"))
    write("0/include/flow", b"speed 1.5; // m/s\n")
    patches = (
        'lid { type fixedValue; value $internalField; } #includeEtc "constraints"\n'
        '"(in|out)let" { type flowRate; rate constant $speed; value uniform (9 9 9); }'
        "jet { type uniformFixedValue; uniformValue table ((0 1) (1 $speed)); }"
    )
    start = '#include "include/flow"\ndimensions [0 1 -1 0 0]; internalField uniform ($speed 0 0);'
    write("0/U", content("volVectorField", f"{start} boundaryField {{ {patches} }}"))
    first = read_sources([Path()], ImportOptions())[0]
    numbers = {name: value for name, value in first.settings.items() if value}
    assert (numbers.pop("wallProperties_nu"), numbers.pop("wallProperties_p")) == (7, 8)
    assert numbers == {"g_1": -9.81, "nu": 1e-3, "water_rho": 998, "oil_rho": 998} | dict.fromkeys(
        ("lid_U_0", "in_out_let_U_rate", "initial_U_0"), 1.5
    )
    assert (first.units["nu"], first.units["lid_U_0"]) == ("m^2/s", "m/s")
    assert (first.words["model"], first.words["lid_U_type"]) == ("Newtonian", "fixedValue")
    assert [(own.name, own.unit) for own in first.signals] == [("jet_U", "m/s")]


@pytest.mark.parametrize("place", ["condition", "file"])
def test_a_table_over_time_is_an_input(readings, place):
    for case, peak in (("a", 2), ("b", 4)):
        write_all(case, cube(0, scale=peak))
        table = f"table ((0 0) (0.2 {peak}))" if place == "condition" else "tableFile"
        patch = f"jet {{ type uniformFixedValue; uniformValue {table}; }}"
        body = f"internalField uniform 7; boundaryField {{ {patch} }}"
        write(f"{case}/0/p", content("volScalarField", body))
        if place == "file":
            write(f"{case}/constant/jet.csv", f"t,jet_p\n0,0\n0.2,{peak}\n1,{peak}\n".encode())
    data = readings()["--inputs jet_p" + " --hold linear" * (place == "file")]
    assert_allclose([own.at([0.1, 0.3]).ravel() for own in data.inputs], [[1, 2], [2, 4]])


@pytest.mark.parametrize(
    ("kind", "faces", "volume"),
    [
        ("hexahedron", CUBE, 1 / 2),
        ("wedge", [[0, 1, 5, 4], [0, 3, 1], [0, 4, 7, 3], [4, 5, 7], [1, 3, 7, 5]], 1 / 4),
        ("pyramid", [[0, 1, 4], [1, 2, 4], [0, 3, 2, 1], [2, 3, 4], [3, 0, 4]], 1 / 6),
        ("tetra", [[0, 3, 1], [0, 1, 4], [1, 3, 4], [3, 0, 4]], 1 / 12),
        ("polyhedron", [[0, 3, 2], [0, 2, 1], *CUBE[1:]], 1 / 2),
    ],
)
@pytest.mark.parametrize("is_inward", [False, True])
def test_cells_from_their_faces(kind, faces, volume, is_inward):
    offsets, count = np.cumsum([0, *map(len, faces)]), len(faces)
    nodes = np.concatenate([face[::-1] if is_inward else face for face in faces])
    cell = Faces.of(
        offsets, nodes, np.arange(count), np.zeros(count, int), np.full(count, is_inward)
    )
    ((found, corners),) = blocks = cell.blocks()
    assert (found, sorted(corners[0])) == (kind, sorted(set(nodes)))
    assert_allclose(cell.volumes(CORNERS, 1), volume)
    if kind != "polyhedron":
        assert_allclose(cell_weights(CORNERS, blocks), volume)
        base = CORNERS[corners[0, [0, 1, 2, -1]]]
        assert np.linalg.det(base[1:] - base[0]) > 0


@pytest.mark.parametrize("has_column", [False, True])
def test_probes_of_which_one_was_not_found(load, has_column):
    header = "# Probe 0 (0 0 0)\n# Probe 1 (9 9 9)  # Not Found\n# Probe 2 (1 2 0)\n#  Time\n"
    scalar, vector = ("-1e+300", "(-1e+300 -1e+300 -1e+300)") if has_column else ("", "")
    for start, times in ((0, T[:2]), (0.1, T[2:])):
        folder = Path("postProcessing", "probes", str(start))
        folder.mkdir(parents=True)
        (folder / "T").write_text(header + "".join(f"{t} {t} {scalar} 5\n" for t in times))
        rows = [f"{t} (1 2 {t}) {vector} (4 5 6)\n" for t in times]
        (folder / "U").write_text(header + "".join(rows), newline="\r")
    data = load()
    assert (data.times.tolist(), data.field_names) == (T, ("T", "U_0", "U_1", "U_2"))
    assert_array_equal(data.values[0, 2], [[0.3, 1, 2, 0.3], [5, 4, 5, 6]])
    assert "left out probe 1" in load.summary


def test_the_probes_and_binary_faces_of_old_versions(load):
    write("probes/p", b"#  x  0  1.5\n#  y  2  2\n#  z  0  0\n#  Time\n0 1 2\n0.1 3 4\n")
    data = load("probes")
    assert (data.domain.points.ravel().tolist(), data.values.ravel().tolist()) == (
        [0, 1.5],
        [1, 2, 3, 4],
    )
    write_all("case", cube(0))
    faces = b"6(%s)" % b"\n".join(listed(face, "binary") for face in CUBE)
    write("case/constant/polyMesh/faces", content("faceList", faces, "binary"))
    assert_allclose(load("case").domain.weights, 0.5)


@pytest.mark.parametrize(
    ("title", "header", "row", "last"),
    [
        ("Force", "(a_x a_y a_z)\t(b_x b_y b_z)", "(1 2 3)\t(4 5 {})", "b_z"),
        ("Moment", "a_x a_y a_z\tb_x b_y b_z", "1 2 3\t4 5 {}", "moment_b_z"),
        ("Forces", "forces(pressure viscous)", "((1 2 3) (4 5 {}))", "forces_viscous_z"),
        ("Old", "forces(pressure, viscous)", "(((1 2 3) (4 5 {})))", "forces_viscous_z"),
        ("Force coefficients", "Cd Cs Cl Cd(f) Cd(r) Cl(f)", "1 2 3 4 5 {}", "Cl_f"),
        ("Region type : patch", "a b c areaAverage(U)", "1 2 3 (4 5 {})", "areaAverage_U_z"),
    ],
)
def test_tables_of_forces(load, refusal, title, header, row, last):
    rows = "".join(f"{time}\t{row.format(time)}\n" for time in T)
    Path("force.dat").write_text(f"# {title}\n# CofR : (0 0 0)\n#\n# Time  \t{header}\n{rows}")
    data = load()
    assert (data.times.tolist(), data.domain.size, data.field_names[-1]) == (T, 1, last)
    assert data.values[0, 2, 0].tolist() == [1, 2, 3, 4, 5, 0.3]
    Path("force.dat").write_text(Path("force.dat").read_text().rpartition(" ")[0])
    assert "line 7 does not hold 7 numbers" in refusal()
