import os
import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal

from problems import Dataset, InputError, memory, read_dataset, write_dataset
from problems.storage.lazy import blocks
from tests.problems.test_store import example, steady

DATA = example(runs=4, frames=20)


@pytest.fixture(scope="module")
def lazy(tmp_path_factory):
    write_dataset(path := tmp_path_factory.mktemp("lazy") / "a.nc", DATA)
    return read_dataset(path, lazy=True).data


def some(count):
    index = st.integers(-count, count - 1)
    return index | st.slices(count) | st.lists(index, min_size=3, max_size=3)


@given(basic_indices(DATA.values.shape, allow_newaxis=True) | st.tuples(some(4), some(20)))
def test_an_index_gives_what_it_gives_of_an_array(lazy, index):
    assert_array_equal(lazy.values[index], DATA.values[index], strict=True)


def test_a_selection_stays_lazy_and_has_the_digest_that_it_has_in_memory(lazy, short_of_memory):
    chosen = ([3, 0], [0, 1, 2, 9, 11, 19])
    part = pickle.loads(pickle.dumps(lazy.select(*chosen)))
    assert part.is_lazy
    assert part.digest == part.in_memory().digest == DATA.select(*chosen).digest


def test_blocks_are_small_and_in_order(lazy, short_of_memory, monkeypatch):
    monkeypatch.setattr("problems.storage.lazy.BLOCK_VALUES", 170)
    parts = [block.ravel() for block in blocks(lazy.values)]
    assert max(map(len, parts)) <= 170
    assert_array_equal(np.concatenate(parts), DATA.values.ravel())


@pytest.mark.parametrize("data", [DATA, steady(DATA.domain)], ids=["unsteady", "steady"])
def test_dimensions_that_another_program_reordered(tmp_path, data):
    write_dataset(tmp_path / "a.nc", data)
    with xarray.open_dataset(tmp_path / "a.nc") as file:
        file.transpose("y", ..., "sample").drop_encoding().to_netcdf(tmp_path / "b.nc")
    assert_array_equal(read_dataset(tmp_path / "b.nc").data.values, data.values)


def test_a_file_that_changes_or_goes_is_not_misread(tmp_path):
    write_dataset(path := tmp_path / "a.nc", DATA)
    os.utime(path, (0, 0))
    values = read_dataset(path, lazy=True).data.values
    write_dataset(path, replace(DATA, values=-DATA.values))
    with pytest.raises(InputError, match="has changed"):
        values[0]
    path.unlink()
    with pytest.raises(InputError, match="is gone"):
        values[0]


def test_damage_is_found_when_a_large_file_is_opened(tmp_path, short_of_memory):
    write_dataset(tmp_path / "a.nc", DATA)
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file["v"][3, 19, 0, 0] = np.nan
    with pytest.raises(InputError, match="field v holds NaN or infinite values in run 3"):
        Dataset.open(tmp_path / "a.nc")


def test_a_dataset_gives_an_array_whenever_it_can(tmp_path, short_of_memory, monkeypatch):
    write_dataset(tmp_path / "a.nc", DATA)
    dataset = Dataset.open(tmp_path / "a.nc")
    with monkeypatch.context() as patch:
        patch.setattr("problems.dataset.available_memory", lambda: DATA.values.nbytes - 1)
        assert dataset.trajectories().is_lazy
    assert isinstance(dataset.trajectories().values, np.ndarray)


@pytest.mark.skipif(not memory.MEMBERSHIP.exists(), reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("line", "folder", "limit", "held"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_a_batch_job_counts(tmp_path, monkeypatch, line, folder, limit, held):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / limit).write_text("max\n")
    (tmp_path / folder / limit).write_text("5000\n")
    (tmp_path / folder / "memory.stat").write_text(f"{held} 1200\nfile 3000\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.available_memory() == 3800
