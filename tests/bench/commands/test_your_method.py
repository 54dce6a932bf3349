"""Follows docs/your-method.md as a reader would."""

from pathlib import Path

import pytest

from tests.bench.commands.pages import DOCS, follow


@pytest.mark.slow
def test_the_page_leads_from_a_method_to_a_table_with_the_published_rows(rombench):
    variables = follow(DOCS / "your-method.md", rombench)
    rows = variables["rows"]
    [own] = rows[~rows.published].itertuples()
    assert own.label == variables["best"] and 0 < own.rel_error < own.max_error < 1
    assert set(rows.held_out) == {own.held_out} and "colora-d" in set(rows[rows.published].label)
    assert Path("tuning/figures/sweep-degree.png").exists()
    assert "Ours" in Path("table.tex").read_text() and r"\toprule" in variables["latex"]
    assert list(Path("final/figures").glob("*.pdf"))
