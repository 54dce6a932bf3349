import jax
import jax.numpy as jnp
import numpy as np
import pytest

from problems import get_problem
from problems.equation import Equation
from problems.solvers.stencil import periodic_rhs


def test_the_equations_are_the_stated_ones():
    x, y, mu = 0.3, -0.4, 2.5
    u, u_x, u_y = 1 + 0.5 * np.sin(x + 2 * y), 0.5 * np.cos(x + 2 * y), np.cos(x + 2 * y)
    force = 0.8 * np.pi * x**3 * np.sin(np.pi * x**4) - 0.1 * np.pi * np.cos(np.pi * x)
    eta, lam = 1 + 0.5 * np.sin(x), 0.5 * np.cos(x)
    heat = (1 - lam) * np.exp((eta - 1.1) / 0.3)
    expected = {
        "vlasov": [-y * u_x + force * u_y],
        "burgers": [-u * (u_x + u_y) - mu * 5 * (u - 1)],
        "rde": [
            -eta * lam - 0.025 * (eta - 1) + heat - 0.11 * eta,
            -0.025 * lam + heat - mu * lam / (1 + np.exp(5 * (eta - 0.5))),
        ],
    }

    def solution(p):
        if len(p) == 1:
            return jnp.stack([1 + 0.5 * jnp.sin(p[0]), 0.5 * jnp.cos(p[0])])
        return 1 + 0.5 * jnp.sin(p[:1] + 2 * p[1:])

    for name, values in expected.items():
        equation = get_problem(name).equation
        point = jnp.array([[x], [y]])[: len(equation.axes)]
        np.testing.assert_allclose(
            equation.by_autodiff(solution, jnp.array([mu]), point)[:, 0], values, rtol=1e-5
        )


def test_nested_derivatives_by_stencil_and_by_autodiff():
    equation = Equation(
        "", ("x",), ("u",), (), lambda u, x, mu, d: [d(jnp.cos(x[0]) * d(u[0] ** 2, "x"), "x")]
    )
    x = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    exact = 2 * np.cos(x) * np.cos(2 * x) - np.sin(x) * np.sin(2 * x)
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            equation.by_autodiff(jnp.sin, jnp.zeros(0), x[None])[0], exact, atol=1e-12
        )
        np.testing.assert_allclose(
            periodic_rhs(equation, jnp.sin(x)[None], [x], jnp.zeros(0), 8)[0], exact, atol=1e-6
        )


@pytest.mark.parametrize(
    ("rhs", "depth"),
    [
        (lambda u, d: -u, 0),
        (lambda u, d: d(u, "x", 2) + d(u * u, "x"), 1),
        (lambda u, d: d(u, "x") + d(u * d(u, "x"), "x"), 2),
        (lambda u, d: d(jnp.where(u > 9, d(u, "x"), 0), "x"), 2),
        (lambda u, d: d(d(u, "x") + d(d(u, "x"), "x"), "x"), 3),
    ],
)
def test_the_depth_is_that_of_the_deepest_derivative(rhs, depth):
    assert Equation("", ("x",), ("u",), (), lambda u, x, mu, d: [rhs(u[0], d)]).depth == depth
