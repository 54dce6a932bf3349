import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from problems import Domain, InputError, Trajectories, read_dataset, write_dataset
from problems.cells import Cells
from problems.store import FORMAT_VERSION

GRID = Domain.grid({"x": [0, 0.25, 0.5, 0.75], "y": [0, 1, 3]}, {"x": 1})
CLOUD = Domain.scattered([[0, 0], [1, 0], [0, 2]], ("x", "y"), [1, 2, 3])
BLOCKS = (("triangle", np.array([[0, 1, 2]])), ("line", np.array([[0, 1], [1, 2]], "i4")))
MESH = replace(CLOUD, cells=Cells(CLOUD.points, BLOCKS))
CENTRES = replace(CLOUD, cells=Cells(2 * CLOUD.points, BLOCKS, centred=True))
UNITS = {"time": "ms", "u": "K"}
DATA = Path(__file__).parents[1] / "data"


def example(domain=GRID, runs=2, frames=3, parameters=2, fields=2, dtype="f4"):
    shape = (runs, frames, domain.size, fields)
    return Trajectories(
        np.arange(runs * parameters).reshape(runs, parameters) + 0.5,
        np.arange(frames) ** 2 / 4,
        np.arange(np.prod(shape), dtype=dtype).reshape(shape),
        domain,
        ("nu", "angle")[:parameters],
        ("u", "v")[:fields],
        {"angle": 360.0} if parameters == 2 else {},
        1e-6,
    )


def steady(domain=MESH):
    return replace(example(domain, frames=1), steady=True)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    st.builds(
        example,
        st.sampled_from([GRID, CLOUD, MESH, CENTRES]),
        st.integers(1, 3),
        st.integers(1, 3),
        st.integers(0, 2),
        st.integers(1, 2),
        st.sampled_from(["f4", "f8"]),
    )
)
def test_round_trip_run_by_run(data):
    with tempfile.TemporaryDirectory() as folder:
        write_dataset(
            Path(folder, "a.nc"), (data.select([run]) for run in range(len(data.parameters)))
        )
        assert read_dataset(Path(folder, "a.nc")).data.digest == data.digest


def test_format_version_1_opens_whole():
    stored = read_dataset(DATA / "dataset-v1.nc")
    assert stored.data.digest == example().digest
    assert (stored.equation, stored.generation_seconds, stored.data.reference_error) == (
        "burgers",
        1.5,
        1e-6,
    )


def test_format_version_2_opens_whole():
    data = read_dataset(DATA / "dataset-v2.nc").data
    assert data.digest == steady(CENTRES).digest
    assert data.steady
    assert data.domain.cells.centred
    assert_array_equal(data.domain.cells.nodes, [[0, 0], [2, 0], [0, 4]])
    assert [(kind, numbers.tolist()) for kind, numbers in data.domain.cells.blocks] == [
        ("triangle", [[0, 1, 2]]),
        ("line", [[0, 1], [1, 2]]),
    ]


def test_format_version_3_opens_whole():
    stored, whole = read_dataset(DATA / "dataset-v3.nc"), replace(example(runs=3), units=UNITS)
    assert stored.data.digest == whole.select(frames=[0, 1]).digest
    assert (stored.split.train_runs, stored.split.valid_runs) == ((0,), (2,))
    assert stored.split.testing(stored.data).digest == whole.select([1]).digest


def test_cells_of_kinds_that_alternate_keep_their_order_in_few_variables(tmp_path):
    blocks = tuple((kind, (numbers + turn) % 3) for turn in range(500) for kind, numbers in BLOCKS)
    data = example(replace(CLOUD, cells=Cells(CLOUD.points, blocks)))
    write_dataset(tmp_path / "a.nc", data)
    assert read_dataset(tmp_path / "a.nc").data.digest == data.digest
    assert (tmp_path / "a.nc").stat().st_size < 2**18


def test_cells_and_steadiness_are_part_of_the_digest():
    variants = [example(CLOUD, frames=1), steady(CLOUD), steady(MESH), steady(CENTRES)]
    assert len({data.digest for data in variants}) == len(variants)


@pytest.mark.parametrize(("domain", "space"), [(GRID, ("x", "y")), (MESH, ("point",))])
def test_steady_data_has_no_time_axis(tmp_path, domain, space):
    write_dataset(tmp_path / "a.nc", data := steady(domain))
    assert read_dataset(tmp_path / "a.nc").data.digest == data.digest
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        assert file["v"].dims == ("sample", *space)
        assert "time" not in file.variables


def test_steady_data_has_one_frame():
    with pytest.raises(InputError, match="one frame a run"):
        replace(example(), steady=True)


@pytest.mark.parametrize(("domain", "space"), [(GRID, ("x", "y")), (CLOUD, ("point",))])
def test_xarray_sees_parameters_as_coordinates(tmp_path, domain, space):
    write_dataset(tmp_path / "a.nc", data := example(domain))
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        assert list(file.data_vars) == ["u", "v"]
        assert file["v"].dims == ("sample", "time", *space)
        assert file["v"].coords["angle"].dims == ("sample",)
        assert_array_equal(
            file["v"].swap_dims(sample="nu").sel(nu=2.5).values.ravel(),
            data.values[1, ..., 1].ravel(),
        )


@pytest.mark.parametrize("name", ["u", "time", "nu", "x", "quadrature_weight"])
def test_a_flipped_bit_is_noticed(tmp_path, name):
    write_dataset(path := tmp_path / "a.nc", example())
    with h5py.File(path) as file:
        offset = file[name].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 1] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"a\.nc: damaged"):
        read_dataset(path)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, share):
    write_dataset(path := tmp_path / "a.nc", example())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"a\.nc: damaged"):
        read_dataset(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file["u"].resize(10**13, axis=0), "too large"),
        (lambda file: file.attrs.update(rombench_format=FORMAT_VERSION + 1), "upgrade"),
        (lambda file: file.attrs.pop("rombench_format"), "rombench import"),
        (lambda file: file.attrs.update(rombench_layout="[]"), "damaged"),
    ],
)
def test_a_bad_header_is_refused(tmp_path, change, message):
    write_dataset(tmp_path / "a.nc", example())
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        change(file)
    with pytest.raises(InputError, match=message):
        read_dataset(tmp_path / "a.nc")


def test_clashing_names_leave_no_file(tmp_path):
    with pytest.raises(InputError, match="rename x"):
        write_dataset(tmp_path / "a.nc", replace(example(), field_names=("u", "x")))
    assert not list(tmp_path.iterdir())
