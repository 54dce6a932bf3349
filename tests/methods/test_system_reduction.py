"""Balanced truncation and IRKA, against python-control and dense Lyapunov solves."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from scipy import linalg

import bench
from methods import Context, PredictionError
from methods.systems import method
from methods.systems.method import IRKA, BalancedTruncation
from problems import Term, get_problem, matrices
from tests.methods.driven_rod import Rod, miss
from tests.problems.system_files import (
    chain,
    hankel_values,
    oracle,
    peak_error,
    plate,
    reduced,
    response,
    saved,
)

balancing = pytest.importorskip("methods.systems.balancing")
FREQUENCIES = np.r_[0, np.geomspace(0.01, 1e4, 3000)]


def h2_norm(system):
    reached = linalg.solve_continuous_lyapunov(system.A, -system.B @ system.B.T)
    return np.trace(system.C @ reached @ system.C.T) ** 0.5


@cache
def rod(**options):
    problem = Rod(**options)
    return problem, problem.trajectories()


@pytest.mark.parametrize(
    ("given", "dense_up_to", "rank"), [(chain(), 100, 6), (plate(10), 100, 4), (plate(10), 10, 4)]
)
def test_truncation_has_the_hankel_values_and_keeps_its_bound(
    tmp_path, monkeypatch, given, dense_up_to, rank
):
    monkeypatch.setattr(matrices, "DENSE_UP_TO", dense_up_to)
    problem, values = get_problem(saved(tmp_path / "a.mat", given)), hankel_values(oracle(given))
    model, form = reduced(BalancedTruncation(rank=rank), problem)
    np.testing.assert_allclose(hankel_values(form), values[:rank], 1e-6)
    assert model.error_bound == pytest.approx(2 * values[rank:20].sum(), 1e-2)
    assert values[rank] <= peak_error(oracle(given), form, FREQUENCIES) <= model.error_bound
    assert model.error_bound <= float(model.remark.split()[-1]) < 1.001 * model.error_bound


def test_all_states_give_the_system_itself_in_any_units(tmp_path):
    given, units = chain(3), np.geomspace(1e-6, 1e6, 6)
    scaled = given | {name: given[name] * units for name in "ACE"}
    problem = get_problem(saved(tmp_path / "a.mat", scaled))
    model, form = reduced(BalancedTruncation(rank=50), problem)
    assert model.latent_dim == 6
    assert peak_error(oracle(given), form, FREQUENCIES) <= model.error_bound < 1e-8


def test_irka_interpolates_at_its_mirrored_poles_and_lowers_the_h2_error(tmp_path):
    problem, system = get_problem(saved(tmp_path / "a.mat", plate(6))), oracle(plate(6))
    model, form = reduced(IRKA(rank=3, settled=1e-8, iterations=100), problem)
    _, truncated = reduced(BalancedTruncation(rank=3), problem)
    errors = [system - control.ss(each.A, each.B, each.C, each.D) for each in (form, truncated)]
    assert h2_norm(errors[0]) < h2_norm(errors[1]) and model.error_bound is None
    poles, vectors = np.linalg.eig(form.A)
    for pole, vector in zip(poles, vectors.T, strict=True):
        assert np.abs(errors[0](-pole)).max() < 1e-7 * np.abs(system(-pole)).max()
        slope = (errors[0](-pole * 1.0001) - errors[0](-pole * 0.9999)) / 2e-4
        assert abs((form.C @ vector) @ slope.ravel()) < 1e-6 * abs(
            (form.C @ vector) @ system(-pole).ravel()
        )


@pytest.mark.parametrize("wall", [0.0, 3.0])
def test_the_bound_holds_for_the_outputs_of_a_mesh_in_their_own_units(wall):
    problem, data = rod(wall=wall, cooling=(1.0,) * 3)
    system, (query, wanted) = problem.system, problem.question(data, 1.0)
    model = BalancedTruncation(rank=7).fit(data, system, Context())
    form, (dynamics, drive) = model.state_space(query), problem.matrices(1.0)
    inner = control.ss(dynamics[1:-1, 1:-1], drive[1:-1], system.outputs[:, 1:-1], 0)
    own = replace(form, A=form.A[:7, :7], B=form.B[:7], C=system.outputs @ form.C[:, :7], D=0)
    assert model.error_bound / 100 < peak_error(inner, own, FREQUENCIES) <= model.error_bound
    found = model.predict(query)
    assert miss(system.outputs @ found, system.outputs @ wanted) < 1e-3
    assert (found[:, 0] == wall).all()


@pytest.mark.parametrize("how", [BalancedTruncation(rank=12), IRKA(rank=12, iterations=3)])
def test_a_joint_basis_serves_every_parameter_value_and_claims_no_bound(how):
    problem, data = rod()
    model = how.fit(data, problem.system, Context())
    assert model.latent_dim == 12 and model.error_bound is model.remark is None
    for h in (0.3, 3.0, 20.0):
        query, wanted = problem.question(data, h)
        assert miss(model.predict(query), wanted) < 2e-3


def test_the_rank_follows_the_tolerance_and_without_outputs_it_aims_at_the_fields():
    problem, data = rod(wall=0.0, cooling=(1.0,) * 3)
    system, (query, wanted) = replace(problem.system, outputs=None), problem.question(data, 1.0)
    rough, fine = (
        BalancedTruncation(tolerance=each).fit(data, system, Context()) for each in (0.1, 1e-4)
    )
    assert rough.latent_dim < fine.latent_dim and fine.error_bound is None
    assert miss(fine.predict(query), wanted) < 2e-4 < miss(rough.predict(query), wanted) < 0.1


def test_what_it_cannot_reduce_is_named(monkeypatch):
    problem, data = rod()
    growing = replace(problem.system, terms=[*problem.system.terms, Term(9 * np.eye(24))])
    with pytest.raises(PredictionError, match="not stable: it has a pole"):
        BalancedTruncation().fit(data, growing, Context())
    monkeypatch.setattr(matrices, "DENSE_UP_TO", 10)
    monkeypatch.setattr(balancing, "ADI_STEPS", 2)
    with pytest.raises(PredictionError, match="did not converge"):
        BalancedTruncation().fit(data, problem.system, Context())
    assert "nonlinear" in IRKA().decline(data, Rod(radiation=1).system)
    assert "needs the matrices" in IRKA().decline(data, None)
    monkeypatch.setattr(method, "find_spec", lambda name: None)
    assert 'pip install ".[systems]"' in IRKA().decline(data, problem.system)


@pytest.mark.slow
def test_a_file_is_run_and_fitted_and_its_model_needs_neither_the_file_nor_pymor(tmp_path):
    path, spec = saved(tmp_path / "chain.mat", chain()), "balanced-truncation:rank=16"
    plan = bench.Plan([path], [spec, "pod-galerkin"], isolate=False, timed=False)
    truncated, galerkin = bench.execute(plan).records
    assert "H-infinity error is at most" in truncated.remark and truncated.row.rel_error < 0.01
    assert galerkin.row.status == "skipped"

    problem, surrogate = get_problem(path), bench.fit(path, spec)
    times = problem.times[1] * np.arange(3 * len(problem.times))
    signal = problem.signal(101, times)
    found = surrogate.predict((), times, inputs=signal).values[0, :, 0]
    assert miss(found, response(oracle(chain()), signal, times)) < 0.01
    surrogate.save(tmp_path / "model.npz")
    path.unlink()
    script = (
        "import sys; sys.modules['pymor'] = None; from methods.surrogate import load_model; "
        "model = load_model(sys.argv[1]); model.predict((), inputs=model.first_frames.inputs[0])"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "model.npz"], check=True)
