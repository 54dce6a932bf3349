"""The headline view, chosen columns, and LaTeX that fits a page."""

import csv
import io
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from bench import read_folders, render
from bench.commands.publish import refreshed
from bench.measuring.record_files import write_record
from bench.measuring.records import Results
from bench.presentation.formats import is_best
from bench.presentation.tables import build
from methods.registry import METHODS
from problems.errors import InputError
from problems.registry import PROBLEMS
from tests.bench.presentation.made_up import SETTING, matched, record

BURGERS = replace(SETTING, problem="burgers", dataset="another")
GREEK = "".join(filter(str.isalpha, map(chr, [*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)])))


def comparison():
    seeds = [
        record("colora-d", seed=seed, rel_error=error, fit_s=seconds)
        for seed, (error, seconds) in enumerate([(3e-3, 30), (1e-3, 10), (8e-3, 20)])
    ]
    return [
        *seeds,
        record("ffno", rel_error=5e-3, fit_s=5.0),
        record("pod", rel_error=1e-9, fit_s=0.1, is_bound=True),
        record("colora-d", BURGERS, rel_error=2e-2),
        record("ffno", BURGERS, rel_error=1e-2),
        record("opinf", BURGERS, rel_error=None, status="skipped", reason="no"),
    ]


def text(records, format="markdown", views=("headline",), columns=()):
    return render(Results(records, []), format, views, columns)


def grid(markdown):
    rows = [line.strip("|").split("|") for line in markdown.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row] for row in rows]


def best(records, *keys):
    (table,) = build(Results(records, []), ["headline"], keys)
    return [row[0] for row in table.rows if is_best(row[1])]


def test_the_headline_has_methods_down_and_problems_across():
    assert grid(text(comparison())) == [
        ["method", "Burgers", "RDE"],
        ["CoLoRA-D", "2.00e-2", "**3.00e-3** (1.00e-3 to 8.00e-3)"],
        ["F-FNO", "**1.00e-2**", "5.00e-3"],
        ["POD (bound)", "-", "1.00e-9"],
        ["OpInf", "skipped", "-"],
    ]
    rows = list(csv.reader(io.StringIO(text(comparison(), "csv"))))
    assert rows[:2] == [
        ["method", "burgers rel_error", "rde rel_error"],
        ["colora-d", "0.02", "0.003"],
    ]


def test_the_best_is_a_usable_model_and_its_direction_suits_the_column():
    slow = record("ffno", rel_error=1e-2, latent_dim=2, **matched(2, 1, 3))
    quick = record("fno", rel_error=2e-2, latent_dim=3, created=2, **matched(9, 8, 10))
    outdated = record("fno", rel_error=1e-8, code="old", created=1)
    lucky = [record("opinf", rel_error=1e-7), record("opinf", seed=1, status="failed")]
    records = [slow, quick, outdated, *lucky]
    assert best(records, "rel_error") == ["F-FNO"]
    assert best(records, "speedup_matched") == ["FNO"]
    assert best(records, "latent_dim") == []
    assert best([slow, record("fno", rel_error=1.0001e-2)]) == ["F-FNO", "FNO"]


def test_options_follow_the_name_and_namesakes_stay_apart():
    labels = ["pod:rank=10", "pod:rank=2", "a/my.py:Mine", "b/my.py:Mine", "my.py:Other:b=1,a=2"]
    methods = ["pod", "pod", "Mine", "Mine", "Other"]
    records = [
        replace(record(name), label=each) for name, each in zip(methods, labels, strict=True)
    ]
    records[0] = replace(records[0], details={"imported": True})
    records[1] = replace(records[1], details={"imported": True})
    assert [row[0] for row in grid(text(records))[1:]] == [
        "POD (rank=2)",
        "POD (rank=10)",
        "a/my.py:Mine",
        "b/my.py:Mine",
        "Other (a=2, b=1)",
    ]
    assert grid(text(records))[0] == ["method", "rde"]  # a user's data, and not the built-in RDE


def test_columns_are_those_asked_for_in_every_format(rombench):
    for each in comparison():
        write_record(Path("out"), each)

    def table(*options):
        status, output, _ = rombench("table", "out", "--columns", "fit_s, rel_error", *options)
        assert status == 0
        return output

    rows = grid(table())
    assert rows[0] == ["problem", "method", "fit", "rel. error", "status"]
    assert rows[4][:3] == ["rde", "colora-d", "20 s (10 s to 30 s)"]
    headers = ["method", "Burgers fit", "RDE fit", "Burgers error", "RDE error"]
    assert grid(table("--view", "headline"))[0] == headers
    assert r"RDE & F-FNO & \textbf{5 s} & 5.00e-3 & ok \\" in table("--format", "latex")
    assert table("--format", "csv").splitlines()[4] == "rde,colora-d,colora-d,20.0,0.003"
    row = json.loads(table("--format", "json"))[4]
    assert list(row.items())[-3:] == [("seed", 1), ("fit_s", 10), ("rel_error", 1e-3)]


def test_an_output_is_a_column_only_for_the_problems_that_have_it():
    records = [record(output_errors={"drag": 0.1, "lift": 0.2}), record(setting=BURGERS)]
    assert grid(text(records, columns="output_errors"))[1][1:] == ["**1.00e-1**", "**2.00e-1**"]
    assert grid(text(records, columns="output_errors.lift"))[1][1:] == ["**2.00e-1**"]


@pytest.mark.parametrize(
    ("views", "columns", "message"),
    [
        (["headline"], "error", "unknown column 'error'; choose from .*rel_error"),
        (["summary"], "output_errors", "no row has any output_errors"),
        (["ladder"], "mse", "columns go with one of the views"),
    ],
)
def test_bad_columns(views, columns, message):
    with pytest.raises(InputError, match=message):
        text(comparison(), views=views, columns=columns)


def test_a_page_takes_a_headline_from_several_folders(tmp_path):
    for each in comparison():
        write_record(tmp_path / each.row.problem, each)
    page, options = tmp_path / "page.md", "columns=rel_error methods=colora-d,pod spread=no"
    page.write_text(f"<!-- table rde,burgers headline {options} -->\n<!-- end -->")
    assert grid(refreshed(page))[1:] == [
        ["CoLoRA-D", "**2.00e-2**", "**3.00e-3**"],
        ["POD (bound)", "-", "1.00e-9"],
    ]
    page.write_text("<!-- table rde headline methods=fno -->\n<!-- end -->")
    with pytest.raises(InputError, match="fno, which has no records"):
        refreshed(page)


def crowd():
    """Every method on every problem, with all that makes a table wide or long."""
    sizes = {"mse": 1.23e-10, "parameters": 66_684_672, "fit_s": 12345.0, "valid_time": 1.25}
    odd = "W" * 90 + r" \input{x} $&%#_^~<|>[* -- " + GREEK + "é°"
    records = [
        record(method, replace(SETTING, problem=problem), seed=seed, rel_error=10.0**-seed, **sizes)
        for problem in list(PROBLEMS.built_in)[4:]
        for method in METHODS.built_in
        for seed in (9, 11)
    ]
    fields = {f"{odd}{number}": 1.0 for number in range(3)}
    setting = replace(SETTING, problem=odd, held_out=odd * 40)
    records.append(record(odd, setting, field_errors=fields, **matched(1e6, 9e5, 2e6)))
    records.append(record("ffno", setting, status="failed", reason=odd * 9))
    return Results(records, [])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("which", ["published", "crowd"])
def test_every_view_compiles_and_fits_the_page(tmp_path, which):
    results = crowd() if which == "crowd" else read_folders([], with_published=True, brief=True)
    tables = render(results, "latex", ["all"])
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    source = rf"{preamble} See \ref{{tab:headline}}.{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-2000:]
    assert not re.findall("Overfull.*|Float too large.*", log)
    labels = re.findall(r"\\newlabel\{(.*?)\}", (tmp_path / "paper.aux").read_text())
    assert len(set(labels)) == tables.count(r"\begin{table}") == tables.count(r"\caption")
    assert {"tab:headline", "tab:leaderboard", "tab:summary"} < set(labels)


def test_the_published_headline_is_not_split():
    results = read_folders([Path(__file__).parents[3] / "results/standard"], brief=True)
    assert render(results, "latex", ["headline"]).count(r"\begin{tabular}") == 1


def test_latex_that_is_split_loses_no_cell():
    tables = render(crowd(), "latex", ["headline"])
    assert tables.count(r"\begin{tabular}") > 2
    assert tables.count("(1.00e-11 to 1.00e-9)") == len(METHODS.built_in) * (
        len(PROBLEMS.built_in) - 4
    )


def test_latex_leaves_other_scripts_to_the_engine():
    name = "\N{GREEK CAPITAL LETTER OMEGA} \N{CYRILLIC SMALL LETTER ZHE} é"
    named = record(setting=replace(SETTING, problem=name))
    assert r"\ensuremath{\Omega}" + name[1:] in text([named], "latex")
