from pathlib import Path

import pytest

from bench.publish import MARKED, refreshed

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["README.md", "docs/results.md", "docs/methods.md"])
def test_the_published_tables_are_those_of_the_committed_records(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    assert MARKED.search(text)
    assert refreshed(ROOT / name) == text, "run `make tables`"
