"""pod-galerkin on discrete systems."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from bench import Plan, execute
from methods import Context, PredictionError, Query
from methods.linear.pod_galerkin import PodGalerkin
from methods.surrogate import load_model
from problems import DiscreteSystem, Domain, InputError, Problem, Term, Trajectories, get_problem

NODES, STEP, TIMES = 9, 0.01, 0.3 + 0.03 * np.arange(12)
X = np.linspace(0, 1, NODES)
INSIDE = np.pad(np.ones(NODES - 2), 1)
SLOPE = INSIDE[:, None] * (np.eye(NODES, k=-1) * 5 - np.eye(NODES) * 8 + np.eye(NODES, k=1) * 3)
MASS = np.diag(1 + X)
START = 2 - X + np.sin(7 * X)  # the walls keep 2 and 1.66


def loss(u, time, mu):
    return INSIDE * (np.cos(9 * time + 5 * X) - mu[0] * u**2)


def rod(scheme, rest=None):
    terms = [Term(sparse.csr_array(SLOPE), lambda mu: mu[0]), Term(INSIDE * X)]
    return DiscreteSystem(Problem, STEP, scheme, sparse.csr_array(MASS), terms, rest)


def by_hand(system, mu, start=START):
    """The textbook formulas, on the whole rod."""
    matrix, states = mu * SLOPE, [start]

    def force(u, time):
        return INSIDE * X + (system.rest(u, time, [mu]) if system.rest else 0)

    for count in range(33):
        u, time = states[-1], TIMES[0] + count * STEP
        if system.scheme == "euler":
            new = u + STEP * np.linalg.solve(MASS, matrix @ u + force(u, time))
        elif system.scheme == "backward-euler" or not count:
            new = np.linalg.solve(MASS - STEP * matrix, MASS @ u + STEP * force(u, time + STEP))
        else:
            known = MASS @ (2 * u - states[-2] / 2) + STEP * force(2 * u - states[-2], time + STEP)
            new = np.linalg.solve(1.5 * MASS - STEP * matrix, known)
        states.append(new)
    return np.array(states)[..., None]


def runs(system):
    mus = np.array([[0.5], [2.0], [6.0]])
    values = np.array([by_hand(system, mu)[::3] for (mu,) in mus])
    return Trajectories(mus, TIMES, values, Domain.grid({"x": X}), ("mu",), ("u",))


def fitted(system, rank=NODES - 2):
    data = runs(system)
    model = PodGalerkin(rank=rank).fit(data, system, Context())
    return model, Query(np.array([1.3]), TIMES[0], START[:, None], TIMES, data.domain)


@pytest.mark.parametrize("rest", [None, loss])
@pytest.mark.parametrize("scheme", ["euler", "backward-euler", "bdf2"])
def test_a_full_basis_gives_the_schemes_own_steps(scheme, rest):
    system = rod(scheme, rest)
    model, query = fitted(system)
    wanted = by_hand(system, 1.3)
    np.testing.assert_allclose(model.predict(query), wanted[::3], atol=1e-9)

    between = replace(query, times=TIMES[0] + STEP * np.array([1, 4.25, 30]))
    expected = [wanted[1], 0.75 * wanted[4] + 0.25 * wanted[5], wanted[30]]
    np.testing.assert_allclose(model.predict_batch([between] * 2)[1], expected, atol=1e-9)

    other = START + INSIDE * X
    own_start = replace(query, initial=other[:, None], custom_initial=True)
    np.testing.assert_allclose(
        model.predict(own_start), by_hand(system, 1.3, other)[::3], atol=1e-9
    )


def test_a_small_basis_still_holds_the_walls():
    model, query = fitted(rod("bdf2", loss), rank=2)
    assert (model.predict(query)[:, [0, -1], 0] == START[[0, -1]]).all()


def test_a_latent_query_of_a_linear_system_reads_nothing_of_the_mesh():
    model, query = fitted(rod("bdf2"), rank=4)
    terms = [replace(term, array=None) for term in model.system.terms]
    system, basis = replace(model.system, mass=None, terms=terms), replace(model.basis, modes=None)
    blind = replace(model, basis=basis, offset=None, system=system)
    found = blind.latent(replace(query, initial=np.empty(0), where=None))
    np.testing.assert_array_equal(found, model.latent(query))


def test_an_unstable_query_fails_as_diverged():
    model, query = fitted(rod("euler"))
    with pytest.raises(PredictionError, match="diverged"):
        model.predict(replace(query, parameters=np.array([500.0])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": "rk4"}, "choose from euler, backward-euler, bdf2"),
        ({"step": 0.0}, "must be positive"),
        ({"owner": "rod"}, r"type\(self\)"),
        ({"terms": ()}, "no right-hand side"),
        ({"terms": [SLOPE]}, "in a Term"),
        ({"mass": np.eye(7)}, r"the mass has shape \(7, 7\); expected \(9, 9\)"),
        ({"terms": [Term(X), Term(X[:, None])]}, r"term 2 has shape \(9, 1\)"),
        ({"terms": [Term(X, lambda mu: mu)]}, "coefficient of term 1"),
        ({"rest": lambda u, time, mu: u[1:]}, r"the rest has shape \(8,\)"),
        ({"scheme": "continuous"}, "a system with inputs is"),
        ({"scheme": "continuous", "input_names": ["q"]}, "but the runs have"),
        ({"terms": [Term(X, input="q")]}, "lacks .q. among"),
        ({"outputs": np.ones((2, 8))}, r"outputs has shape \(2, 8\)"),
        ({"state_is_hidden": True}, "needs outputs"),
        ({"rest_at": print}, "the whole `rest`"),
        ({"rest": loss, "rest_at": lambda rows: (rows, lambda u, *_: u)}, "not give the rows"),
    ],
)
def test_a_faulty_system_is_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        PodGalerkin(rank=2).fit(runs(rod("bdf2")), replace(rod("bdf2"), **change), Context())


def rows(problem, *methods):
    return [
        each.row for each in execute(Plan([problem], methods, isolate=False, timed=False)).records
    ]


def test_it_follows_the_shock_of_inviscid_burgers_and_no_other_method_gets_the_system():
    galerkin, colora = rows("inviscid-burgers", "pod-galerkin:rank=100", "colora-eq")
    assert galerkin.rel_error < 1e-3 and colora.status == "skipped"


def test_the_example_with_walls_is_reduced_saved_and_loaded():
    name = f"{Path(__file__).parents[3] / 'examples' / 'my_walls.py'}:Plume"
    (row,) = rows(name, "pod-galerkin:rank=32")
    assert row.rel_error < 1e-3 and row.output_errors["peak"] < 1e-3
    problem, mu = get_problem(name), {"diffusivity": 0.05, "wind": 0.4}
    wanted = problem.solve(mu, problem.solver()).values
    found = load_model(row.model).predict(mu).values
    assert np.linalg.norm(found - wanted) < 1e-3 * np.linalg.norm(wanted)


def test_a_rest_at_a_few_rows_gives_the_same_steps_without_inputs():
    def loss_at(rows):
        return rows, lambda u, t, mu: INSIDE[rows] * (np.cos(9 * t + 5 * X[rows]) - mu[0] * u**2)

    system = replace(rod("bdf2", loss), rest_at=loss_at)
    model, query = fitted(system)
    assert list(model.rows) == list(range(1, NODES - 1))
    np.testing.assert_allclose(model.predict(query), by_hand(system, 1.3)[::3], atol=1e-8)
