"""Files as solvers write them, most of which VTK reads, and the cells that datasets keep."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

pv = pytest.importorskip("pyvista")

T = [0, 0.1, 0.3]


def heat(points, time):
    return (1 + points[:, 0] + 3 * points[:, 1]) * (1 + time)


def sheet(time=0.0, x=(0, 0.5, 2), y=(0, 0.3, 1)):
    mesh = pv.RectilinearGrid(np.array(x, float), np.array(y, float)).cast_to_unstructured_grid()
    mesh.point_data["u"] = heat(mesh.points, time)
    return mesh


def assert_is_the_sheet(data, name="u", times=T):
    assert (data.field_names, data.times.tolist(), data.domain.shape) == ((name,), times, (3, 3))
    assert_allclose(data.values[0, ..., 0], [heat(data.domain.points, t) for t in times], 1e-6)
    assert data.domain.weights.sum() == pytest.approx(2)
    ((kind, nodes),) = data.domain.cells.blocks
    x, y = np.moveaxis(data.domain.cells.nodes[nodes], -1, 0)
    areas = (x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1)).sum(axis=1) / 2
    assert (kind, sorted(areas)) == ("quad", pytest.approx([0.15, 0.35, 0.45, 1.05]))


def write_pvd(entries):
    lines = [f'<DataSet timestep="{t}" part="{part}" file="{file}"/>' for t, part, file in entries]
    Path("s.pvd").write_text(f"<VTKFile><Collection>{''.join(lines)}</Collection></VTKFile>")


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".vtr", ".vts", ".vtp", ".vtkhdf"])
def test_vtk_files_with_their_time(load, suffix):
    for cycle, time in enumerate(T):
        mesh = pv.RectilinearGrid([0, 0.5, 2], [0, 0.3, 1.0])
        if suffix != ".vtr":
            mesh = mesh.cast_to_structured_grid() if suffix == ".vts" else sheet()
        mesh = mesh.extract_surface(algorithm=None) if suffix == ".vtp" else mesh
        mesh.point_data.update({"u": heat(mesh.points, time), "GlobalNodeId": np.arange(9)})
        mesh.point_data["permeability"] = mesh.points[:, 0]
        mesh.field_data.update({"TIME": [time], "CYCLE": [50 * cycle]})
        mesh.save(f"out_{50 * cycle}{suffix}")
    assert_is_the_sheet(load())
    assert "GlobalNodeId" in load.summary
    assert "left out permeability" in load.summary


def test_a_time_that_a_solver_wrote_without_its_count(load):
    for step, time in enumerate(T):
        sheet(time).save(path := Path(f"out_{step}.vtu"))
        array = f'<DataArray type="Float64" Name="TIME" format="ascii"> {time} </DataArray>'
        path.write_text(path.read_text().replace("<Piece", f"<FieldData>{array}</FieldData><Piece"))
    assert_is_the_sheet(load())


@pytest.mark.parametrize("kind", ["pvtu", "parts", "vtm"])
def test_pieces_are_joined_without_copies(load, kind):
    entries = []
    for step, time in enumerate(T):
        left, right = sheet(time), sheet(time, x=(0.5, 2))
        left.cell_data["vtkGhostType"] = np.uint8([0, 1, 0, 1])
        left["u"][left.points[:, 0] == 2] = -1
        for rank, piece in enumerate((left, right) if kind != "vtm" else ()):
            piece.cell_data["vtkGhostType"] = piece.cell_data.get("vtkGhostType", np.uint8([0, 0]))
            piece.save(f"s{step}_{rank}.vtu")
            entries += [(time, rank, f"s{step}_{rank}.vtu")] * (kind == "parts")
        if kind == "vtm":
            pv.MultiBlock({"a": left, "b": right, "wall": pv.Line()}).save(f"s{step}.vtm")
        elif kind == "pvtu":
            Path(f"s{step}.pvtu").write_text(
                '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1">'
                '<PPointData><PDataArray type="Float64" Name="u"/></PPointData>'
                '<PCellData><PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>'
                '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
                f'<Piece Source="s{step}_0.vtu"/><Piece Source="s{step}_1.vtu"/>'
                "</PUnstructuredGrid></VTKFile>"
            )
    if kind == "parts":
        write_pvd(entries)
    else:
        files = [{"name": f"s{step}.{kind}", "time": time} for step, time in enumerate(T)]
        Path(f"s.{kind}.series").write_text(json.dumps({"files": files}))
    assert_is_the_sheet(load())
    assert ".vtu" not in load.summary


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu"])
@pytest.mark.parametrize("binary", [False, True])
def test_truncated_vtk_files(refusal, capfd, name, binary):
    sheet(0.123).save(name, binary=binary)
    Path(name).write_bytes(Path(name).read_bytes()[:-30])
    assert f"{name}: truncated" in refusal(steady=True)
    assert capfd.readouterr() == ("", "")


def test_polyhedra_and_mixed_cells_have_their_volumes(load):
    cube = pv.ImageData(dimensions=(2, 2, 2), spacing=(1, 2, 3)).cast_to_unstructured_grid()
    faces = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]
    stream = [31, 6, *(number for face in faces for number in (4, *face)), 4, 0, 1, 2, 4]
    mesh = pv.UnstructuredGrid(stream, [42, 10], cube.points)
    mesh.cell_data["p"] = [1.0, 2.0]
    mesh.save("a.vtu")
    domain = load(steady=True).domain
    assert_allclose(domain.weights, [6, 1])
    assert [kind for kind, _ in domain.cells.blocks] == ["polyhedron", "tetra"]


def test_cells_follow_their_centres_onto_a_grid(load):
    mesh = pv.RectilinearGrid([0, 0.5, 2], [0, 0.3, 1.0], [0, 0.1])
    mesh.cell_data["p"] = np.arange(4.0)
    mesh.save("a.vtr")
    domain = load(steady=True).domain
    ((kind, nodes),) = domain.cells.blocks
    assert (kind, domain.cells.centred, domain.shape) == ("quad", True, (2, 2))
    assert_allclose(domain.cells.nodes[nodes].mean(axis=1), domain.points)


@pytest.mark.parametrize("suffix", [".vtu", ".npz"])
def test_a_sweep_over_shapes(load, refusal, suffix):
    def save(bulge, mesh):
        mesh.points[:, 1] *= 1 + bulge * mesh.points[:, 0]
        if suffix == ".vtu":
            return mesh.save(f"bulge={bulge}.vtu")
        cells = mesh.cell_connectivity.reshape(-1, 4)[:, [0, 1, 3, 2]]
        return np.savez(f"bulge={bulge}.npz", points=mesh.points, cells=cells, u=mesh["u"])

    for bulge in (0, 0.5, 1):
        save(bulge, sheet(bulge))
    data = load()
    x, y = data.domain.points.T
    assert data.field_names == ("u", "displacement_x", "displacement_y")
    assert_allclose(data.values[2, 0], np.c_[heat(data.domain.points, 1), 0 * x, x * y])
    save(2, sheet(x=(0, 1, 2, 3)))
    assert "different grid" in refusal()


def test_exodus_with_two_blocks(load, refusal):
    points, quads = sheet().points, sheet().cell_connectivity.reshape(-1, 4)[:, [0, 1, 3, 2]]
    sizes = {"time_step": None, "len_name": 33, "num_dim": 2, "num_nodes": 9, "num_elem": 4}
    sizes |= {"num_el_blk": 2, "num_nod_var": 1, "num_glo_var": 1}
    variables = {
        "time_whole": (["time_step"], np.array(T, "f8")),
        "eb_status": (["num_el_blk"], np.int32([1, 1])),
        "eb_prop1": (["num_el_blk"], np.int32([1, 2])),
        "coordx": (["num_nodes"], points[:, 0]),
        "coordy": (["num_nodes"], points[:, 1]),
        "name_nod_var": (["num_nod_var", "len_name"], np.array([["u"]], "S33").view("S1")),
        "name_glo_var": (["num_glo_var", "len_name"], np.array([["drag"]], "S33").view("S1")),
        "vals_glo_var": (["time_step", "num_glo_var"], np.ones((3, 1))),
        "vals_nod_var1": (["time_step", "num_nodes"], np.array([heat(points, t) for t in T])),
    }
    for block, own in enumerate((quads[:1], quads[1:]), 1):
        dims = {f"num_el_in_blk{block}": len(own), f"num_nod_per_el{block}": 4}
        sizes, variables[f"connect{block}"] = sizes | dims, (list(dims), np.int32(own + 1))
    with netcdf_file("a.exo", "w", version=2) as file:
        file.title, file.floating_point_word_size, file.file_size = "sheet", 8, 1
        file.version = file.api_version = np.float32(8)
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (dims, values) in variables.items():
            file.createVariable(name, values.dtype, dims)[:] = values
        file.variables["eb_prop1"].name = "ID"
        file.variables["connect1"].elem_type = file.variables["connect2"].elem_type = "QUAD4"
    assert_is_the_sheet(load())
    assert "left out drag: a global variable" in load.summary
    Path("a.exo").write_bytes(Path("a.exo").read_bytes()[:-20])
    assert "a.exo: truncated" in refusal()


def test_ensight(load):
    points = sheet().points

    def numbers(values):
        return "".join(f"{value:12.5e}\n" for value in np.ravel(values))

    part = "part\n         1\n"
    Path("a.geo").write_text(
        f"a\nb\nnode id off\nelement id off\n{part}sheet\nblock\n{3:10}{3:10}{1:10}\n"
        + numbers(points.T)
    )
    for step, time in enumerate(T):
        Path(f"a.u{step}").write_text(f"u\n{part}block\n{numbers(heat(points, time))}")
    Path("a.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\nVARIABLE\nscalar per node: 1 u a.u*\n"
        "TIME\ntime set: 1\nnumber of steps: 3\nfilename start number: 0\nfilename increment: 1\n"
        "time values: 0 0.1 0.3\n"
    )
    assert_is_the_sheet(load())
    assert "left out" not in load.summary


def test_cgns(load):
    def node(parent, name, label, data=None):
        group = parent.create_group(name, track_order=True)
        kind = "MT" if data is None else {"i": "I4", "f": "R8"}[data.dtype.kind]
        kind = "C1" if label == "ZoneType_t" else kind
        for key, text, size in (("name", name, 33), ("label", label, 33), ("type", kind, 3)):
            group.attrs[key] = np.array(text, f"S{size}")
        if data is not None:
            group[" data"] = data
        return group

    points = sheet().points
    with h5py.File("a.cgns", "w", track_order=True) as file:
        file.attrs.update(name=np.bytes_("HDF5 MotherNode\0"), type=np.bytes_("MT\0"))
        file.attrs["label"] = np.bytes_("Root Node of HDF5 File\0")
        node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.array([3.4]))
        base = node(file, "Base", "CGNSBase_t", np.int32([2, 2]))
        zone = node(base, "Zone", "Zone_t", np.int32([[3, 3], [2, 2], [0, 0]]))
        node(zone, "ZoneType", "ZoneType_t", np.frombuffer(b"Structured", "i1"))
        grid = node(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, column in zip("XY", points.T, strict=False):
            node(grid, f"Coordinate{axis}", "DataArray_t", column.reshape(3, 3))
        solution = node(zone, "Solution", "FlowSolution_t")
        node(solution, "u", "DataArray_t", heat(points, 0).reshape(3, 3))
    assert_is_the_sheet(load(steady=True), times=[0])


def tecplot_zone(form, time):
    points = sheet().points
    table = np.c_[points[:, :2], heat(points, time)]
    rows = "\n".join(" ".join(map(str, row)) for row in (table.T if form == "block" else table))
    headers = {
        "point": "I=3, J=3, DATAPACKING=POINT",
        "block": "I=3 J=3\n K=1, ZONETYPE=Ordered\n DATAPACKING=BLOCK\n DT=(DOUBLE DOUBLE DOUBLE)",
        "elements": "N=9, E=4, F=FEPOINT, ET=QUADRILATERAL",
    }
    cells = "1 2 5 4\n2 3 6 5\n4 5 8 7\n5 6 9 8\n" if form == "elements" else ""
    return (
        f'ZONE T="step {time}", STRANDID=1, SOLUTIONTIME={time}\n{headers[form]}\n{rows}\n{cells}'
    )


@pytest.mark.parametrize("form", ["point", "block", "elements"])
@pytest.mark.parametrize("titles", ['"x-coordinate"\n"Y [m]"\n"K"', "x, y, K"])
def test_tecplot_with_a_zone_per_time(load, refusal, form, titles):
    text = f'TITLE = "Kühler"\nVARIABLES = {titles}\n' + "".join(tecplot_zone(form, t) for t in T)
    Path("a.dat").write_text(text, encoding="utf-16")
    assert_is_the_sheet(load(), "K")
    Path("a.dat").write_text(text.rpartition(" ")[0], encoding="utf-8")
    assert "truncated" in refusal()


@pytest.mark.parametrize(
    ("form", "sharing"),
    [
        ("point", "VARSHARELIST=([1-2]=1)"),
        ("block", "VARSHARELIST = ([1],[2])"),
        ("elements", "VARSHARELIST=([1,2]=1), CONNECTIVITYSHAREZONE=1"),
        ("elements", "D=(1,2,FECONNECT)"),
    ],
)
def test_tecplot_zones_that_share_their_mesh(load, form, sharing):
    text = "VARIABLES = x y u\n" + tecplot_zone(form, 0)
    shape = {"elements": "N=9, E=4, F=FEPOINT, ET=QUADRILATERAL"}.get(form, f"I=3, J=3, F={form}")
    for time in T[1:]:
        values = "\n".join(map(str, heat(sheet().points, time)))
        text += f'ZONE T="time = {time} s", {shape}, {sharing}\n{values}\n'
    Path("a.dat").write_text(text)
    assert_is_the_sheet(load())


@pytest.mark.parametrize("is_binary", [False, True])
def test_legacy_vtk_with_the_integers_of_meshio_beside_a_bare_mesh(load, is_binary):
    meshio = pytest.importorskip("meshio")
    counts = {"a": np.int32([-7, 0, 70000]), "b": np.uint8([1, 2, 200]), "c": np.int8([-3, 0, 1])}
    for name, data in (("result.vtk", counts), ("input.vtk", {})):
        mesh = meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], data)
        meshio.write(name, mesh, binary=is_binary)
    assert_array_equal(load(steady=True).values[0, 0].T, list(counts.values()))
    assert "left out input.vtk: a mesh without data" in load.summary


def test_tecplot_with_unknown_coordinates_or_one_only(load, refusal):
    Path("a.dat").write_text("VARIABLES = a b u\n" + "".join(tecplot_zone("point", t) for t in T))
    assert "--coordinates" in refusal()
    assert_is_the_sheet(load(coordinates="a,b"))
    Path("a.dat").write_text("VARIABLES = x u\nZONE I=3\n0 5\n1 6\n3 7\n")
    assert load(steady=True).values.ravel().tolist() == [5, 6, 7]


def write_foam(path, kind, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"FoamFile\n{{\nversion 2.0;\nformat ascii;\nclass {kind};\nobject {path.name};\n}}\n"
    path.write_text(f"{header}{body}\n")


def write_foam_cell(folder, start, values):
    """A mesh of one cell from x = start to start + 1, with the field p at each time."""
    corners = [(start + x, y, z) for z in (0, 0.5) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    faces = ["0 3 2 1", "4 5 6 7", "0 1 5 4", "2 3 7 6", "0 4 7 3", "1 2 6 5"]
    mesh = folder / "constant" / "polyMesh"
    points = " ".join("({} {} {})".format(*corner) for corner in corners)
    write_foam(mesh / "points", "vectorField", f"8 ({points})")
    write_foam(mesh / "faces", "faceList", f"6 ({' '.join(f'4({face})' for face in faces)})")
    write_foam(mesh / "owner", "labelList", "6 (0 0 0 0 0 0)")
    write_foam(mesh / "neighbour", "labelList", "0 ()")
    write_foam(mesh / "boundary", "polyBoundaryMesh", "1 (w {type wall; nFaces 6; startFace 0;})")
    for time, value in zip(T, values, strict=True):
        body = f"internalField uniform {value};\nboundaryField {{w {{type zeroGradient;}}}}"
        for name in ("p", "yPlus") if time else ("p",):
            write_foam(
                folder / str(time) / name, "volScalarField", f"dimensions [0 0 0 0 0];{body}"
            )


@pytest.mark.parametrize("is_decomposed", [False, True])
def test_openfoam_cases(load, is_decomposed):
    for name, nu in (("slow", 2), ("fast", 1)):
        case = Path(name)
        write_foam(case / "system" / "controlDict", "dictionary", "writeFormat ascii;")
        write_foam(case / "constant" / "transportProperties", "dictionary", f"nu [0 2 -1] {nu};")
        for rank in range(1 + is_decomposed):
            folder = case / f"processor{rank}" if is_decomposed else case
            write_foam_cell(folder, rank, [nu, 2 * nu + rank, 7 * nu + rank])
    before = sorted(Path().rglob("*"))
    data = load()
    assert (data.parameter_names, data.times.tolist(), data.field_names) == (("nu",), T, ("p",))
    assert_array_equal(data.values[1, 1, :, 0], [4, 5][: 1 + is_decomposed])
    assert_allclose(data.domain.weights, 0.5)
    assert "left out yPlus: missing at some times" in load.summary
    assert load(steady=True).field_names == ("p", "yPlus")
    assert sorted(Path().rglob("*")) == before


def test_openfoam_initial_files_with_directives_but_no_damaged_results(load, refusal):
    write_foam(Path("system", "controlDict"), "dictionary", "writeFormat ascii;")
    write_foam_cell(Path(), 0, [1, 2, 3])
    Path("0/p").write_text(Path("0/p").read_text().replace("{w ", '{#includeEtc "types"\nw '))
    assert load().times.tolist() == T[1:]
    assert "left out time 0" in load.summary
    Path("0.3/p").write_text(Path("0.3/p").read_text()[:-30])
    assert "(time 0.3): truncated" in refusal()


def test_openfoam_probes(load):
    header = "# Probe 0 (0 0 0)\n# Probe 1 (1 2 0)\n# Probe 2 (9 9 9)  # Not Found\n#  Time\n"
    for start, times in ((0, T[:2]), (0.1, T[2:])):
        folder = Path("postProcessing", "probes", str(start))
        folder.mkdir(parents=True)
        (folder / "T").write_text(header + "".join(f"{t} {t} 5 -1e+300\n" for t in times))
        rows = [f"{t} (1 2 {t}) (4 5 6) (-1e+300 -1e+300 -1e+300)\n" for t in times]
        (folder / "U").write_text(header + "".join(rows), newline="\r")
    data = load()
    assert (data.times.tolist(), data.field_names) == (T, ("T", "U_0", "U_1", "U_2"))
    assert_array_equal(data.values[0, 2], [[0.3, 1, 2, 0.3], [5, 4, 5, 6]])
    assert "left out probe 2" in load.summary


@pytest.mark.parametrize("separator", [",", " "])
def test_fluent_exports_without_a_suffix(load, separator):
    titles = ["cellnumber", "x-coordinate", "y-coordinate", "x-velocity", "x-coordinate"]
    points = sheet().points
    for time in T:
        rows = np.c_[np.arange(9), points[:, :2], heat(points, time), points[:, 0]]
        np.savetxt(
            f"duct-{time:.4f}", rows, "%g", separator, header=separator.join(titles), comments=""
        )
    data = load()
    assert (data.times.tolist(), data.field_names) == (T, ("x-velocity",))
    assert_allclose(data.values[0, 2, :, 0], heat(data.domain.points, 0.3))
