import pytest

from problems import get_problem
from problems.storage.cache import atomic_write, cache_root


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyError), atomic_write(tmp_path / "file") as temporary:
        temporary.write_text("half")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_damaged_dataset_is_rebuilt(caplog):
    digest = get_problem("advection").trajectories().digest
    (path,) = cache_root().glob("datasets/advection-*.nc")
    path.write_bytes(path.read_bytes()[:999])
    assert get_problem("advection").trajectories().digest == digest
    assert "damaged" in caplog.text
