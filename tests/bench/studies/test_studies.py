import json
import shutil
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench import Plan, execute, make_method, read_results
from bench.planning.thinning import thinned
from bench.running.trials import comparisons_of
from bench.studies import STUDIES, studies_in, write_up
from methods import archive
from methods.neural.training import first_weights, point_examples
from problems import (
    Dataset,
    Domain,
    InputError,
    Trajectories,
    get_problem,
    make_split,
    write_dataset,
)
from problems.pdes.advection import Advection
from tests.bench.sweeps import travelling_wave

RESULTS = Path(__file__).parents[3] / "results"
TINY = "steps=300,layers=3,width=12"


def sweep(count):
    mu = np.linspace(0.2, 0.4, count)[:, None]
    return Trajectories(
        mu, np.arange(2.0), np.ones((count, 2, 1, 1)), Domain.grid({"x": [0]}), ("mu",), ("u",)
    )


def test_the_papers_split_is_the_literal_one():
    data = sweep(101)
    split = make_split(data, test=list(data.parameters[[17, 50, 83]]))
    assert thinned(split, data, 10, "farthest").train_runs == (0, 1, 2, 32, 33, 34, 66, 67, 99, 100)
    assert thinned(split, data, 4, "even").train_runs == (0, 33, 67, 100)
    assert len(thinned(split, data, 100, "farthest").train_runs) == 98


@given(st.integers(3, 40), st.integers(1, 50), st.sampled_from(["farthest", "even"]))
def test_a_thinned_split_trains_on_distinct_runs_that_are_not_held_out(runs, count, spacing):
    split = make_split(data := sweep(runs))
    thin = thinned(split, data, count, spacing)
    assert len(set(thin.train_runs)) == len(thin.train_runs) == min(count, len(split.train_runs))
    assert set(thin.train_runs) <= set(split.train_runs) and thin.test_runs == split.test_runs


def test_a_sweep_has_101_runs_and_leaves_its_problem_alone():
    problem = get_problem("inviscid-burgers")
    assert len(problem.trajectories().values) == 10
    swept = problem.sweep()
    np.testing.assert_allclose(swept.trajectories().parameters[:, 0], np.linspace(0.015, 0.03, 101))
    assert swept.default_split(swept.trajectories()).test_runs == (17, 50, 83)
    assert len(problem.trajectories().values) == 10


def test_a_single_run_cannot_be_thinned():
    with pytest.raises(InputError, match="whole runs are held out"):
        execute(Plan(Dataset("one", travelling_wave().select([0])), "interp", n_train=4))


@pytest.mark.parametrize("preset", ["quick", "standard", "paper"])
@pytest.mark.parametrize("name", STUDIES)
def test_every_study_declares_runs_that_exist(name, preset):
    study = STUDIES[name]
    comparisons = list(comparisons_of(list(study.vary(replace(study.plan, preset=preset)))))
    assert comparisons and all(comparison.methods for comparison in comparisons)


@pytest.mark.parametrize(("problem", "count"), [("wave", 7535), ("inviscid-burgers", 4521)])
@pytest.mark.slow
def test_colora_has_the_size_that_is_compared_with_the_literature(problem, count):
    chosen = get_problem(problem)
    data = chosen.solve(chosen.test_values[0], chosen.reference_solvers(None)[0]).select(
        frames=[0, 1]
    )
    examples = point_examples(make_method("colora-d", "standard", problem), data, 0)[0]
    weights = first_weights(examples, 0)
    assert sum(leaf.size for leaf in jax.tree.leaves(weights)) == count


@pytest.mark.slow
def test_a_study_resumes_from_its_records_and_writes_a_table_and_a_figure(tmp_path, monkeypatch):
    options = {
        "problems": ["inviscid-burgers"],
        "methods": ["interp", "interp:order=cubic"],
        "isolate": False,
    }
    first = bench.study("data-efficiency", tmp_path, **options)
    is_linear = first.options.map(lambda options: options["order"] == "linear")
    linear = first[is_linear].set_index("n_train").rel_error
    assert sorted(linear.index) == [4, 10, 30, 98] and linear[98] < linear[30] / 10 < linear[4] / 10
    lost = read_results(tmp_path).records[0]
    (tmp_path / "records" / f"{lost.name}.json").unlink()
    fitted, fit = [], bench.running.scoring.fit
    monkeypatch.setattr(
        "bench.running.scoring.fit",
        lambda *each, **named: fitted.append(1) or fit(*each, **named),
    )
    again = bench.study("data-efficiency", tmp_path, **options)
    assert again.rel_error.equals(first.rel_error) and len(fitted) == 1
    assert f"{linear[98]:.2e}".replace("e-0", "e-") in (tmp_path / "table.md").read_text()
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        f"data-efficiency-farthest.{suffix}" for suffix in ("png", "pdf")
    }


@pytest.mark.slow
def test_the_residual_is_low_along_the_trajectories_of_the_latent_space(tmp_path, monkeypatch):
    spec = f"colora-eq:latent_dim=2,{TINY}"
    bench.study("latent-space", tmp_path, problems=["advection"], methods=[spec], isolate=False)
    atlas = archive.load(*tmp_path.glob("studies/*.npz"))
    shares = (atlas.training - atlas.box[0]) / np.ptp(atlas.box, axis=0)
    cells = (shares * len(atlas.residual)).astype(int)
    along_the_runs = np.median(atlas.residual[cells[..., 0], cells[..., 1]])
    assert along_the_runs < min(0.2, np.median(atlas.residual))
    assert np.abs(atlas.integrated - atlas.predicted).max() < 0.1 * np.ptp(atlas.box)
    assert (tmp_path / "figures" / "latent-space-1-advection.pdf").exists()


def test_the_command_runs_a_study_on_a_users_data(rombench):
    write_dataset("my $waves$.nc", travelling_wave())
    status, output, _ = rombench(
        "--debug", "study", "latent-dim", "my $waves$.nc", "--method", "pod:rank=1,2"
    )
    assert status == 0 and output == Path("runs/latent-dim/table.md").read_text()
    one, two = bench.table("runs/latent-dim").rel_error
    assert two < 1e-6 < one and r"my \$waves\$" in output


def test_a_study_varies_the_methods_that_it_is_given():
    def labels(name, **options):
        plans = STUDIES[name].vary(replace(STUDIES[name].plan, **options))
        return [label for plan in plans for label, _ in plan.labelled_methods(Advection())]

    assert labels("latent-dim", methods=["pod"]) == [f"pod:rank={n}" for n in (1, 2, 3, 5, 7)]
    assert labels("latent-dim", methods=["colora-d:steps=9"])[0] == "colora-d:latent_dim=1,steps=9"
    assert labels("data-efficiency", methods=["pod"], preset="standard") == ["pod", "pod"]
    with pytest.raises(InputError, match="interp has no option latent_dim or rank"):
        labels("latent-dim", methods=["interp"])


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_each_committed_study_gives_its_table_and_figure_without_models(name, tmp_path):
    for part in ("records", "studies"):
        shutil.copytree(RESULTS / name / part, tmp_path / part)
    assert list(studies_in(tmp_path)) == [name]
    expected = {"literature": "quoted, paper", "offline-time": "| rde"}.get(name, "| vlasov")
    assert expected in write_up(name, tmp_path)
    assert list((tmp_path / "figures").glob("*.pdf")) or name == "offline-time"  # a table alone


def test_a_users_file_gets_no_published_figures_whatever_it_is_called(tmp_path):
    problems = [Dataset("wave", travelling_wave())]
    bench.study("literature", tmp_path, problems=problems, methods=["interp"], isolate=False)
    text = (tmp_path / "table.md").read_text()
    assert "No published figure applies" in text and "DINo" not in text


def test_a_row_that_succeeded_on_one_machine_is_not_shown_as_failed():
    results = read_results(RESULTS / "latent-dim")
    failures = [
        replace(
            each,
            row=replace(each.row, status="failed"),
            setting=replace(each.setting, machine="another"),
        )
        for each in results.records
    ]
    for records in (results.records + failures, failures + results.records):
        (table,) = STUDIES["latent-dim"].all_tables(replace(results, records=records))
        assert table.rows == STUDIES["latent-dim"].all_tables(results)[0].rows


def test_a_study_of_a_newer_format_says_so(tmp_path, caplog):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies" / "literature.json").write_text(json.dumps({"format": 2}))
    assert not studies_in(tmp_path) and "study format 2 is newer" in caplog.text
