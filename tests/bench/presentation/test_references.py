import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from bench import Plan, execute, read_results, render, write_report
from bench.presentation.groups import gather
from bench.presentation.names import proper_label, references
from methods.linear.interp import Interpolation
from methods.registry import METHODS
from problems import Dataset
from problems.citations import COLORA, ROMBENCH
from problems.registry import PROBLEMS
from tests.bench.presentation.made_up import record
from tests.bench.sweeps import travelling_wave

ROOT = Path(__file__).parents[3]


@dataclass(frozen=True)
class Mine(Interpolation):
    proper_name = "My<ROM>"
    citation = "A <b>paper</b> of mine."


@dataclass(frozen=True)
class Derived(Mine): ...


def test_every_built_in_has_a_title_and_a_reference_which_the_list_prints(rombench):
    for entry in (*METHODS.built_in.values(), *PROBLEMS.built_in.values()):
        assert entry.title and entry.citations
    assert re.search(r"\n.* ffno .*\n +- Tran, ", rombench("list", "--references")[1])
    assert "Tran" not in rombench("list")[1]


def test_our_variant_is_cited_as_ours_and_a_users_data_as_nobodys():
    records = [
        replace(record(name), details={"imported": True}) for name in ("colora-d", "colora-t")
    ]
    assert references(gather(records)) == {
        ROMBENCH: ["the benchmark", "CoLoRA-T"],
        COLORA: ["CoLoRA-D", "what rombench's CoLoRA-T builds on"],
    }


def test_a_plug_in_states_its_name_and_its_citation(tmp_path):
    problem = Dataset("waves", travelling_wave(frames=2))
    execute(Plan([problem], [Mine(), Derived()], isolate=False, timed=False, out=tmp_path))
    table = render(read_results(tmp_path, brief=True), views=["headline"])
    assert r"| My\<ROM\> " in table and "| Derived " in table
    for preview in tmp_path.glob("fields/*"):  # which take a while to draw
        preview.unlink()
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "A &lt;b&gt;paper&lt;/b&gt; of mine. <small>For My&lt;ROM&gt;.</small>" in page


def test_a_wrapped_plug_in_keeps_its_name_and_its_citation(tmp_path):
    (plug_in := tmp_path / "mine.py").write_text(
        "from methods.linear.interp import Interpolation\n"
        "class Mine(Interpolation):\n"
        "    proper_name, citation = 'MyROM', 'My paper.'\n"
    )
    problem = Dataset("waves", travelling_wave(frames=2))
    plan = Plan([problem], [f"corrected:of={plug_in}:Mine"], isolate=False, timed=False)
    cited = references(gather(execute(replace(plan, out=tmp_path / "out")).records))
    assert cited["My paper."] == ["what rombench's corrected MyROM builds on"]


def test_a_sweep_over_wrapped_methods_is_not_named_after_one_of_them():
    made = record("tabulated", options={"of": "opinf"})
    (group,) = gather([replace(made, label="tabulated:of=opinf")])
    assert proper_label(group) == "tabulated OpInf"
    assert proper_label(group, "tabulated:of=*") == "tabulated (of=*)"  # in a leaderboard
    assert proper_label(group, "tabulated") == "tabulated"  # a curve along `of`


def test_the_citation_file_names_this_release():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "CITATION.cff").read_text().splitlines()
    assert {f"version: {project['version']}", f"license: {project['license']}"} <= set(lines)
    (title,) = (line for line in lines if line.startswith("title: "))
    assert title.removeprefix("title: ").strip('"') in ROMBENCH
