import shutil
from pathlib import Path

import pytest

from bench.commands.publish import FIGURE, MARKED, refreshed, stale_figures

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("name", ["README.md", "docs/results.md"])
def test_the_published_tables_are_those_of_the_committed_records(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    assert MARKED.search(text)
    assert refreshed(ROOT / name) == text, "run `make tables`"
    assert not stale_figures(ROOT / name), "run `make tables`"


def test_a_changed_record_shows_in_the_table_and_the_figure(tmp_path):
    for folder in ("results/leaderboard", "results/standard"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
        next(tmp_path.glob(f"{folder}/records/rde-opinf-*")).unlink()
    page = Path(shutil.copy(ROOT / "README.md", tmp_path))
    text = page.read_text(encoding="utf-8")
    assert refreshed(page) != text
    assert stale_figures(page) == [tmp_path / link for link in FIGURE.findall(text)] != []
