import jax
import jax.numpy as jnp
import numpy as np
import pytest

from problems import InputError, get_problem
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


def plane(rhs):
    return Equation("plane", ("x", "y"), ("u", "v"), ("a",), lambda *args: [rhs(*args), 0.0])


POINTWISE = {
    "nested": lambda u, x, mu, d: d(jnp.sin(x[1]) * d(u[0] * u[1], "x"), "y", 2) / mu[0],
    "a sum over fields": lambda u, x, mu, d: jnp.stack(u).sum(axis=0),
    "a norm of the gradient": lambda u, x, mu, d: jnp.linalg.norm(
        jnp.stack([d(u[0], "x"), d(u[0], "y")]), axis=0
    ),
    "a table": lambda u, x, mu, d: jnp.interp(u[0], jnp.arange(5.0), jnp.arange(5.0) ** 2),
    "partly undefined": lambda u, x, mu, d: jnp.sqrt(u[0] - 2) + jnp.exp(u[1]) * mu.sum(),
    "a switch": lambda u, x, mu, d: jnp.where(u[0] > 0, d(u[1], "x"), -jnp.tanh(u[1])),
}
COUPLED = {
    "mean": lambda u, x, mu, d: u[0] - jnp.mean(u[0]),
    "faint sum": lambda u, x, mu, d: u[0] + 1e-20 * jnp.sum(u[1]),
    "mean along an axis": lambda u, x, mu, d: u[0] - u[0].mean(axis=1, keepdims=True),
    "roll": lambda u, x, mu, d: jnp.roll(u[0], 1, axis=0),
    "cumsum": lambda u, x, mu, d: jnp.cumsum(u[0], axis=0),
    "fft": lambda u, x, mu, d: jnp.fft.ifftn(jnp.abs(jnp.fft.fftn(u[0]))).real,
    "index": lambda u, x, mu, d: u[0] * u[1][3],
    "mirror": lambda u, x, mu, d: u[0][::-1],
    "pinned": lambda u, x, mu, d: u[0].at[0].set(0),
    "threshold": lambda u, x, mu, d: jnp.where(u[0].max() > 1e6, 0, u[0]),
    "in an operand": lambda u, x, mu, d: d(u[0] * jnp.mean(u[1]), "x"),
    "of a derivative": lambda u, x, mu, d: jnp.mean(d(u[0], "x") ** 2),
    "of the coordinates": lambda u, x, mu, d: u[0] * (x[0] - x[0].mean()),
    "beside an undefined term": lambda u, x, mu, d: jnp.log(u[0] - 200) + u[0].mean(),
}


@pytest.mark.parametrize("name", [*POINTWISE, *COUPLED])
def test_coupled_points_are_noticed(name):
    assert plane({**POINTWISE, **COUPLED}[name]).pointwise is (name in POINTWISE)


@pytest.mark.parametrize("name", ["vlasov", "burgers", "rde", "advection"])
def test_the_built_in_equations_are_pointwise(name):
    assert get_problem(name).equation.pointwise


def test_a_stencil_gives_a_coupled_equation_the_whole_grid_in_order():
    def rhs(u, x, mu, d):
        mirrored = u[0][::-1] * u[1][3, 5]
        return d(jnp.mean(d(u[0], "x") ** 2) * mirrored, "x") + jnp.sum(x[0] * 0 + 1)

    line = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    x, y = np.meshgrid(line, line, indexing="ij")
    with jax.enable_x64(True):
        state = jnp.stack([np.sin(x), np.cos(y)])
        found = jax.jit(lambda u: periodic_rhs(plane(rhs), u, [line, line], jnp.ones(1), 8))(state)
    exact = -0.5 * np.cos(line[-1] - x) * np.cos(line[5]) + 32**2
    np.testing.assert_allclose(found[0], exact, rtol=0, atol=1e-6)


def test_an_equation_for_one_size_of_grid_is_refused():
    equation = plane(lambda u, x, mu, d: u[0] * jnp.ones((20, 20)))
    with pytest.raises(InputError, match="for a grid of any size"):
        periodic_rhs(equation, jnp.ones((2, 20, 20)), [np.arange(20.0)] * 2, jnp.ones(1))
