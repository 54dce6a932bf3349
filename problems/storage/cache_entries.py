"""Which files in the cache folder are rombench's. A user's project may share that folder."""

import re
import zipfile
from pathlib import Path

from problems.storage.watching import unwatched

_KEYED = r".+-[0-9a-f]{16}\."
_DRAFT = r"\.[0-9a-f]{32}\.partial"
_NAMES = {
    "datasets": rf"{_KEYED}(nc|lock|reads|runs)|{_DRAFT}",
    "models": rf"{_KEYED}(npz|json|lock|reads|checkpoints)|{_DRAFT}",
    "compiled": rf".+-[0-9a-f]{{64}}-(cache|atime)|\.lockfile|xla_gpu_\w+_cache_\w+|{_DRAFT}",
    "jobs": r"tmp\w{8}",
}
FOLDERS = tuple(_NAMES)


def entries_in(folder: Path) -> list[Path]:
    """List the files and folders that rombench put in one of the cache's `FOLDERS`."""
    named = [each for each in folder.glob("*") if has_entry_name(folder.name, each.name)]
    return [each for each in named if not each.is_symlink() and _has_entry_content(each)]


def has_entry_name(folder: str, name: str) -> bool:
    return folder in _NAMES and bool(re.fullmatch(_NAMES[folder], name))


def is_dataset(path: Path) -> bool:
    """Tell whether a file begins as rombench's datasets do."""
    start = _start(path) if path.is_file() else b""
    return start.startswith(b"\x89HDF") and b"rombench_format" in start


def _has_entry_content(path: Path) -> bool:
    """Tell whether a file holds a cache entry. A user's file, too, may have a hash in its name."""
    if path.parent.name == "jobs":
        names = [each.name for each in path.glob("*")]
        return path.is_dir() and all(re.fullmatch(rf"[0-9a-f]{{32}}|{_DRAFT}", n) for n in names)
    if path.is_dir():
        return path.suffix in (".runs", ".checkpoints") or path.parent.name == "compiled"
    match path.suffix:
        case ".nc":
            return is_dataset(path)
        case ".json" if path.name.startswith("fold-"):
            return b'"per_run":' in _start(path)
        case ".json":
            return bool(re.match(rb"\[[\d.e-]+, (\d+|null)", _start(path)))
        case ".npz":
            is_of_a_run = (path.parents[1] / "records" / f"{path.stem}.json").exists()
            return not is_of_a_run and _is_fit(path)
        case ".lock":
            return len(_start(path)) < 256  # at most, it names its holder
    return True


def _is_fit(path: Path) -> bool:
    """Tell whether a file is a saved model; or a damaged one, beside the times of its fit."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "description.npy" in archive.namelist()
    except zipfile.BadZipFile:
        return path.with_suffix(".json").is_file() and _has_entry_content(path.with_suffix(".json"))


def _start(path: Path) -> bytes:
    with unwatched(), path.open("rb") as file:
        return file.read(2**16)
