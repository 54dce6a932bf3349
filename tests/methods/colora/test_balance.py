import numpy as np
import pytest

from methods.colora.balance import LARGEST, field_emphasis
from problems.domain import Domain
from problems.equation import Equation
from problems.trajectories import Trajectories


def emphasis(forth, back, factors=(1.0, 1.0), stiffness=0):
    def rhs(u, x, mu, d):
        own, passive = d(u[0] ** 2, "x") - 5 * u[0], [u[0] - each for each in u[2:]]
        return [own - forth * u[1], back * u[0] + stiffness * d(u[0], "x", order=2), *passive]

    names = tuple("uvw"[: len(factors)])
    domain = Domain.grid({"x": np.arange(4) / 4}, {"x": 1})
    values = np.random.default_rng(0).normal(size=(2, 3, 4, len(factors)))
    data = Trajectories(
        values=values,
        parameters=np.array([[0.0], [1.0]]),
        times=np.arange(3.0),
        domain=domain,
        field_names=names,
        parameter_names=("mu",),
    )
    equation = Equation("oscillator", ("x",), names, ("mu",), rhs)
    return field_emphasis(equation, data, np.array(factors))


@pytest.mark.parametrize("factors", [(1.0, 1.0), (0.5, 3.0)])
def test_an_oscillator_is_measured_by_its_energy_however_its_fields_were_scaled(factors):
    first, second = emphasis(9, 1, factors) * factors  # whose energy is u^2 + 9 v^2
    assert second / first == pytest.approx(3)


def test_a_field_that_does_not_act_back_or_does_not_vary_changes_nothing():
    assert emphasis(9, 0).tolist() == emphasis(9, 1, (1.0, 0.0)).tolist() == [1, 1]


def test_a_passive_field_keeps_its_weight_beside_two_that_are_balanced():
    first, second, passive = emphasis(9, 1, (1.0, 1.0, 1.0))
    assert second > 2 * first and passive == 1


def test_a_wave_is_not_weighed_by_its_weak_restoring_term():
    assert emphasis(1, 0.1, stiffness=1e-9).tolist() == [1, 1]


def test_a_faint_coupling_silences_no_field():
    assert emphasis(1, 1e-12).tolist() == [1 / LARGEST, LARGEST]
