import numpy as np
import pytest
from scipy.integrate import solve_ivp

from methods import StateSpace
from problems import Signal


@pytest.mark.parametrize("hold", ["step", "linear"])
def test_the_response_is_that_of_the_differential_equation(hold):
    random = np.random.default_rng(0)
    shapes = [(3, 3), (3, 2), (4, 3), (4, 2), (3,), (2,), (4,)]
    form = StateSpace(*(random.normal(size=shape) for shape in shapes))
    signal = Signal(("a", "b"), [0, 0.3, 0.35, 1.2, 2], random.normal(size=(5, 2)), hold)
    times = np.array([0.1, 0.3, 0.5, 0.7, 0.9, 2])

    def slope(time, state):
        return form.A @ state + form.B @ (signal.at(time)[0] - form.u0)

    states = solve_ivp(slope, (0.1, 2), form.x0, t_eval=times, rtol=1e-10, atol=1e-10).y.T
    expected = form.y0 + states @ form.C.T + (signal.at(times) - form.u0) @ form.D.T
    assert form.outputs(signal, 0.1, times) == pytest.approx(expected, rel=1e-6, abs=1e-6)
