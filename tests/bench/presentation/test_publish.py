import shutil
from pathlib import Path

import pytest

from bench.commands.publish import FIGURE, MARKED, refreshed, stale_figures

ROOT = Path(__file__).parents[3]
PAGES = ("results", "rivals")


@pytest.mark.parametrize("name", ["README.md", *(f"docs/{page}.md" for page in PAGES)])
def test_the_published_tables_are_those_of_the_committed_records(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    assert MARKED.search(text)
    assert refreshed(ROOT / name) == text, "run `make tables`"
    assert not stale_figures(ROOT / name), "run `make tables`"


def test_a_changed_record_shows_in_the_table_and_the_figure(tmp_path):
    shutil.copytree(ROOT / "results/standard", tmp_path / "results/standard")
    page = Path(shutil.copy(ROOT / "README.md", tmp_path))
    next(tmp_path.glob("results/standard/records/rde-opinf-*")).unlink()
    text = page.read_text(encoding="utf-8")
    assert refreshed(page) != text
    assert stale_figures(page) == [tmp_path / link for link in FIGURE.findall(text)] != []
