"""The files that VTK reads, those of Tecplot and Fluent, and the cells that datasets keep."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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


@pytest.mark.parametrize("jump", [0, 100])
def test_blocks_share_their_nodes_unless_the_values_jump_at_some_time(load, jump):
    for step, time in enumerate(T):
        left, right = sheet(time, x=(0, 0.5)), sheet(time, x=(0.5, 2))
        right["u"] += jump * time
        pv.MultiBlock([left, right]).save(f"s{step}.vtm")
    write_pvd([(time, 0, f"s{step}.vtm") for step, time in enumerate(T)])
    data = load()
    if not jump:
        return assert_is_the_sheet(data)
    assert_array_equal(data.values[0, 2, :, 0], np.r_[left["u"], right["u"]])
    assert data.domain.weights.sum() == pytest.approx(2)
    return None


def test_parts_that_each_hold_a_field_on_one_mesh(load):
    for step, time in enumerate(T):
        (mesh := sheet(time)).save(f"u{step}.vtu")
        mesh.rename_array("u", "p")
        mesh.save(f"p{step}.vtu")
    write_pvd([(t, part, f"{'up'[part]}{step}.vtu") for step, t in enumerate(T) for part in (0, 1)])
    assert_is_the_sheet(load(fields="p"), "p")


def test_a_concave_polyhedron_and_cells_whose_kinds_alternate(load):
    ell = np.array([[2, 1, 0], [1, 1, 0], [1, 2, 0], [0, 2, 0], [0, 0, 0], [2, 0, 0]], float)
    faces = [[5, 4, 3, 2, 1, 0], range(6, 12)]
    faces += [[i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)]
    solid = [8, *(number for face in faces for number in (len(face), *face))]
    pair = pv.UnstructuredGrid(
        [len(solid), *solid, 4, 4, 5, 3, 10], [42, 10], np.vstack([ell, ell + np.eye(3)[2]])
    )
    mesh = pv.merge([pair.translate((3 * k, 0, 0)) for k in range(60)], merge_points=False)
    mesh.cell_data["p"] = np.arange(120.0)
    mesh.save("a.vtu")
    data = load(steady=True)
    assert_array_equal(data.values.ravel(), np.arange(120))
    assert_allclose(data.domain.weights, 60 * [3, 2 / 3])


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


def test_tecplot_keeps_double_precision_and_units(load):
    header = 'VARIABLES = "X [m]" "Y [m]" "U [m/s]"\nZONE I=3, J=2, DATAPACKING=BLOCK\n'
    rows = "0 0 0 1 1 1\n" + "5000000.0 5000000.1 5000000.2\n" * 2 + "1 2 3 4 5 1.000000001\n"
    Path("a.dat").write_text(header + rows)
    data = load(steady=True)
    assert data.domain.coordinates[1].tolist() == [5000000.0, 5000000.1, 5000000.2]
    assert data.values.ravel().tolist() == [1, 2, 3, 4, 5, 1.000000001]
    assert data.units == {"x": "m", "y": "m", "U": "m/s"}


@pytest.mark.parametrize("form", ["point", "block"])
def test_tecplot_without_datapacking_has_the_order_that_gives_a_mesh(load, form):
    table = np.c_[sheet().points[:, :2], heat(sheet().points, 0)]
    rows = (table.T if form == "block" else table).reshape(-1, 3)
    np.savetxt("a.dat", rows, header="VARIABLES = x y u\nZONE I=3, J=3", comments="")
    assert_is_the_sheet(load(steady=True), times=[0])


def test_tecplot_whose_numbers_give_a_mesh_in_either_order(readings):
    Path("a.dat").write_text("VARIABLES = x u\nZONE I=4\n0 1\n2 3\n4 5\n6 7\n")
    found = {key: data.values.ravel().tolist() for key, data in readings(steady=True).items()}
    assert found == {
        "--packing point --steady": [1, 3, 5, 7],
        "--packing block --steady": [4, 5, 6, 7],
    }


def test_tecplot_with_values_in_the_cells(load):
    zone = "ZONE I=3, J=2, VARLOCATION=([3]=CELLCENTERED)\n0 1 3 0 1 3\n3*0 3*2\n7 8\n"
    Path("a.dat").write_text(f"VARIABLES = x y p\n{zone}")
    data = load(steady=True)
    assert data.values.ravel().tolist() == [7, 8]
    assert_allclose(data.domain.weights, [2, 4])


@pytest.mark.parametrize("separator", [",", " "])
def test_fluent_exports_without_a_suffix(load, separator):
    titles = ["cellnumber", "x-coordinate", "y-coordinate", "x-velocity", "x-coordinate"]
    points = sheet().points
    for time in T:
        rows = np.c_[np.arange(9), points[:, :2], heat(points, time), points[:, 0]]
        np.savetxt(
            f"duct-{time:.4f}", rows, "%g", separator, header=separator.join(titles), comments=""
        )
    data = load(time="duct")
    assert (data.times.tolist(), data.field_names) == (T, ("x-velocity",))
    assert_allclose(data.values[0, 2, :, 0], heat(data.domain.points, 0.3))


def test_round_off_across_one_thick_layer_of_cells_makes_no_axis(load):
    mesh = pv.RectilinearGrid(
        [0, 1e-3, 2e-3], [0, 1e-3, 3e-3], [0, 0.7]
    ).cast_to_unstructured_grid()
    mesh.points[-1, 2] += 1e-15
    mesh.cell_data["p"] = np.arange(4.0)
    mesh.save("a.vtu")
    assert load(steady=True).domain.shape == (2, 2)
