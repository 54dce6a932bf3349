import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from problems import get_problem
from problems.storage.cache import atomic_write, cache_root

ROOT = Path(__file__).parents[2]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyError), atomic_write(tmp_path / "file") as temporary:
        temporary.write_text("half")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_editing_the_optimiser_changes_coloras_key_and_editing_a_table_does_not(tmp_path):
    for package in ("problems", "methods", "bench"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    script = (
        "from methods.colora.data_driven import ColoraD; from methods.linear.pod import POD\n"
        "from problems.storage.cache import source_digest\n"
        "for edited in ('bench/presentation/tables.py', 'bench/running/runner.py',"
        " 'methods/neural/soap.py'):\n"
        "    with open(edited, 'a') as file: file.write('# edited')\n"
        "    print(source_digest(ColoraD), source_digest(POD))"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    first, second, third = (line.split() for line in output.stdout.splitlines())
    assert first == second
    assert (first[0] != third[0], first[1] == third[1]) == (True, True)


def test_a_damaged_dataset_is_rebuilt(caplog):
    digest = get_problem("advection").trajectories().digest
    (path,) = cache_root().glob("datasets/advection-*.nc")
    path.write_bytes(path.read_bytes()[:999])
    assert get_problem("advection").trajectories().digest == digest
    assert "damaged" in caplog.text
