"""Pins a release: `python -m tests.release.pin VERSION`, in a checkout of that release.

It writes tests/data/release-VERSION/, which every later commit is tested against: the names,
commands and options that the user docs show, the values in each stored file of tests/data, and a
copy of the examples. Commit that folder. Edit it only for a break that CHANGELOG.md announces.

Before you run it, bring docs/api.md up to date. And for each format whose version has risen, write
a tiny file with the release's code, and put it in tests/data as dataset-vN.nc, records-vN/,
study-vN/ or models-vN-all/METHOD.npz. Beside the models, answers.json holds what
`tests.release.models.answers` gives for each, by its name.
"""

import json
import shutil
import sys
from typing import Any

from problems.device import select_device, use_device
from problems.storage.cache import PROJECT
from tests.release.interface import describe_all
from tests.release.values import DATA, open_stored, stored_files


def pin(version: str) -> None:
    folder = DATA / f"release-{version}"
    examples = PROJECT / "examples"
    shutil.copytree(examples, folder / "examples", ignore=shutil.ignore_patterns("__pycache__"))
    with use_device(select_device("cpu")):
        values = {name: open_stored(name) for name in stored_files()}
    (folder / "interface.json").write_text(_in_lines(describe_all(), depth=2) + "\n")
    (folder / "values.json").write_text(_in_lines(values, depth=2) + "\n")


def _in_lines(value: Any, depth: int) -> str:
    """JSON with a line for each entry of the outer `depth` mappings."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value)
    lines = [f"{json.dumps(key)}: {_in_lines(item, depth - 1)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    pin(sys.argv[1])
