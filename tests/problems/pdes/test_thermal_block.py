from itertools import pairwise

import numpy as np
import pytest

from problems import InputError
from problems.pdes.thermal_block import ThermalBlock
from problems.solvers.conduction import ConjugateGradients, Krylov, Sines, assemble, cube

PROBLEM = ThermalBlock()
CENTRE = PROBLEM.domain.at([0.5, 0.5, 0.5])
EQUAL, UNEQUAL = np.ones((1, 4)), np.array([[1, 0.2, 0.1, 0.5]])


def exact(time, where):
    """The series for a conductivity of 1."""
    odd = np.arange(1, 160, 2)
    rates = np.pi**2 * (odd[:, None, None] ** 2 + odd[:, None] ** 2 + odd**2)
    waves = (4 / (np.pi * odd) * np.sin(np.pi * np.outer(axis, odd)) for axis in where.points.T)
    return np.einsum("ijl,ni,nj,nl->n", -np.expm1(-rates * time) / rates, *waves, optimize=True)


def distance(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def test_the_datasets_scheme_is_near_the_exact_series():
    times = np.array([0.05, 1])
    series = [exact(time, CENTRE)[0] for time in times]
    np.testing.assert_allclose(series, [0.0404338, 0.0562128], atol=2e-7)
    found = PROBLEM.reference_solvers(EQUAL[0])[0].solve(EQUAL, times, CENTRE).ravel()
    np.testing.assert_allclose(found, [0.040259, 0.056297], atol=1e-6)


def test_mesh_and_step_converge_to_the_series_at_second_order():
    where, times = cube(4), np.array([0.1])
    runs = [Sines(cells, 5 * cells, "float64").solve(EQUAL, times, where) for cells in (16, 32, 64)]
    errors = [distance(run.ravel(), exact(0.1, where)) for run in runs]
    assert [np.log2(a / b) for a, b in pairwise(errors)] == pytest.approx([2, 2], abs=0.15)


def test_the_step_alone_converges_at_second_order():
    solvers = [Sines(8, steps, "float64") for steps in (160, 320, 640)]
    runs = [solver.solve(UNEQUAL, np.array([0.2]), cube(4)) for solver in solvers]
    assert np.log2(distance(*runs[:2]) / distance(*runs[1:])) == pytest.approx(2, abs=0.15)


def test_the_matrices_are_those_of_scikit_fem():
    fem = pytest.importorskip("skfem")
    from skfem.models import laplace, mass, unit_load

    mesh = fem.MeshHex.init_tensor(*cube(4).coordinates)
    order, element = np.lexsort(mesh.p[::-1]), fem.ElementHex1()
    own_mass, own_columns, own_load = assemble(4)
    inside = np.flatnonzero(own_load)
    assert len(inside) == 3**3
    whole, nodes = fem.Basis(mesh, element), order[inside]
    np.testing.assert_allclose(own_load[inside], unit_load.assemble(whole)[nodes])
    x, y, _ = mesh.p[:, mesh.t].mean(axis=1) > 0.5
    parts = [fem.Basis(mesh, element, elements=np.flatnonzero(2 * x + y == k)) for k in range(4)]
    theirs = [mass.assemble(whole), *map(laplace.assemble, parts)]
    for own, other in zip([own_mass, *own_columns], theirs, strict=True):
        difference = own[inside][:, inside].toarray() - other[nodes][:, nodes].toarray()
        assert np.abs(difference).max() < 1e-14


@pytest.mark.parametrize(
    ("solver", "tolerance"), [(Sines(8, 160, "float64"), 1e-9), (Krylov(8, solves=14), 1e-5)]
)
@pytest.mark.parametrize("where", [cube(8), cube(8).at(cube(8).points[100:600:37])])
def test_the_fast_solvers_agree_with_the_sparse_matrices(solver, tolerance, where):
    times, runs = np.array([0, 0.01, 0.025, 0.3]), np.vstack([UNEQUAL, UNEQUAL[:, ::-1]])
    wanted = ConjugateGradients(8, 160, "float64", tolerance=1e-12).solve(runs, times, where)
    assert distance(solver.solve(runs, times, where), wanted) < tolerance


def test_each_ladder_falls_to_the_dataset():
    times, where = PROBLEM.times, cube(8)
    wanted = PROBLEM.reference_solvers(UNEQUAL[0])[0].solve(UNEQUAL, times, where)
    for family in PROBLEM.ladders():
        errors = [distance(solver.solve(UNEQUAL, times, where), wanted) for solver in family]
        assert errors == sorted(errors, reverse=True) and errors[0] > 0.05 and errors[-1] < 5e-4


def test_a_run_satisfies_the_discrete_system():
    system, mu = PROBLEM.system, UNEQUAL[0]
    times = system.step * np.arange(3, 6)
    u = PROBLEM.reference_solvers(mu)[0].solve(UNEQUAL, times, PROBLEM.domain)[0, ..., 0]
    parts = [term.array @ u[2] if term.array.ndim == 2 else term.array for term in system.terms]
    slope = system.mass @ (1.5 * u[2] - 2 * u[1] + 0.5 * u[0]) / system.step
    assert distance(system.coefficients(mu) @ parts, slope) < 1e-9


def test_both_designs_are_latin_hypercubes_on_a_logarithmic_scale():
    for values, runs in ((PROBLEM.train_values, 24), (PROBLEM.test_values, 8)):
        places = np.sort(runs * (np.log10(values) + 1), axis=0)
        assert np.abs(places - np.arange(runs)[:, None] - 0.5).max() < 0.56  # rounded


def test_the_cells_are_upright_hexahedra_that_fill_the_cube():
    cells = PROBLEM.domain.cells
    corners = cells.nodes[cells.blocks[0][1]]
    volumes = np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1])
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(1)


def test_the_outputs_are_the_mean_and_the_peak():
    frames = PROBLEM.domain.points[None, :, :1]
    found = {output.name: output(frames, EQUAL[0])[0] for output in PROBLEM.outputs()}
    assert found == pytest.approx({"mean": 0.5, "peak": 1})


def test_what_cannot_be_solved_is_refused():
    for resolution in (2, 33, 10**6):
        with pytest.raises(InputError, match="even number of cells"):
            PROBLEM.solver(resolution)
    with pytest.raises(InputError, match="must be positive"):
        PROBLEM.solve([1, 1, 0, 1], PROBLEM.solver(4))
