"""Neural Galerkin dynamics of the latent state: phi' = argmin |J phi' - f| at sample points."""

from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from methods.colora.data_driven import ColoraModel
from problems.domain import Domain
from problems.equation import Equation


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Everything here computes in the precision of the latent state that it is given."""

    decoder: ColoraModel
    equation: Equation
    samples: Domain
    damping: float
    quadrature: Domain | None  # where the equation's invariants are held fixed, if they are

    def velocity(self, phi: Array, mu: Array) -> tuple[Array, Array]:
        """phi', and the PDE residual that it leaves relative to the right-hand side."""
        decoder, coordinates = self.decoder, self.decoder.coordinates
        origin, extent = (array[:, None].astype(phi.dtype) for array in (coordinates.origin, coordinates.extent))

        def solution(x: Array) -> Array:
            return decoder.fields(phi[None], coordinates.features((x - origin) / extent)[:, None])[:, 0]

        rhs = self.equation.by_autodiff(solution, mu, self.samples.points.T.astype(phi.dtype))
        matrix, target = weighted_jacobian(decoder, phi, self.samples), weighted(decoder, rhs, self.samples)
        velocity, triangle = damped_solve(matrix, target, self.damping)
        if self.quadrature is not None:
            gradients = jax.jacrev(self.invariants)(phi)
            directions = cho_solve((triangle, False), gradients.T)
            velocity -= directions @ jnp.linalg.solve(gradients @ directions, gradients @ velocity)
        return velocity, jnp.linalg.norm(matrix @ velocity - target) / (jnp.linalg.norm(target) + 1e-30)

    def invariants(self, phi: Array) -> Array:
        assert self.quadrature is not None
        u = list(decoded(self.decoder, phi, self.quadrature))
        return jnp.stack([density(u) @ self.quadrature.weights for density in self.equation.invariants.values()])

    def restore(self, phi: Array, target: Array) -> Array:
        """Move phi along the invariants' gradients, by Newton's method, until they are back at `target`."""

        def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            phi, _, count = state
            values, pull_back = jax.vjp(self.invariants, phi)
            (gradients,) = jax.vmap(pull_back)(jnp.eye(len(target)))
            move = gradients.T @ jnp.linalg.solve(gradients @ gradients.T, values - target)
            return phi - move, jnp.abs(move).max(), count + 1

        # Convergence is quadratic: after a move of 1e-9 only rounding is left.
        return lax.while_loop(lambda s: (s[1] > 1e-9) & (s[2] < 20), newton, (phi, jnp.ones(()), jnp.zeros(())))[0]

    def integrate(self, phi: Array, mu: Array, elapsed: Array, tolerance: float, max_steps: int) -> tuple[Array, Array]:
        """Latent states (k, q) after the `elapsed` times, infinite from where the integration stopped; and its steps."""
        span = elapsed[-1]  # time runs from 0 to 1 inside, so that the user's unit does not matter
        target = None if self.quadrature is None else self.invariants(phi)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, phi, _: span * self.velocity(phi, mu)[0]),
            diffrax.Tsit5() if target is None else _Projected(diffrax.Tsit5(), lambda phi: self.restore(phi, target)),
            t0=0.0,
            t1=1.0,
            dt0=0.01,
            y0=phi,
            saveat=diffrax.SaveAt(ts=jnp.clip(elapsed / jnp.where(span > 0, span, 1), 0, 1)),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance, dtmin=1e-6, force_dtmin=False),
            adjoint=diffrax.ForwardMode(),
            max_steps=max_steps,
            throw=False,
        )
        states = solution.ys if target is None else lax.map(lambda phi: self.restore(phi, target), solution.ys)
        return states, solution.stats["num_steps"]


class _Projected(diffrax.AbstractWrappedSolver, diffrax.AbstractAdaptiveSolver):
    """A solver that maps its state through `project` after each step."""

    solver: diffrax.Tsit5
    project: Any

    term_structure = diffrax.AbstractTerm
    interpolation_cls = diffrax.Tsit5.interpolation_cls

    def order(self, terms: Any) -> int | None:
        return self.solver.order(terms)

    def init(self, *arguments: Any) -> Any:  # type: ignore[override]
        return self.solver.init(*arguments)

    def func(self, *arguments: Any) -> Any:  # type: ignore[override]
        return self.solver.func(*arguments)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        # Projection is a jump, after which the stage kept from the last step no longer holds.
        y1, *rest = self.solver.step(terms, t0, t1, y0, args, solver_state, made_jump=True)
        return self.project(y1), *rest


def decoded(decoder: ColoraModel, phi: Array, where: Domain) -> Array:
    """The fields (c, n) of one latent state."""
    return decoder.fields(phi[None], _features(decoder, where, phi.dtype)[:, None])[:, 0]


def weighted(decoder: ColoraModel, values: Array, where: Domain) -> Array:
    """Values (c, ..., n) as rows (c n, ...) of a least-squares problem in the quadrature norm of the scaled fields."""
    scale = np.where(decoder.scales.scale > 0, decoder.scales.scale, 1)
    factors = np.sqrt(where.weights / where.weights.sum()) / scale[:, None]
    rows = jnp.moveaxis(values, -1, 1)
    return (rows * factors.reshape(factors.shape + (1,) * (rows.ndim - 2)).astype(rows.dtype)).reshape(
        -1, *rows.shape[2:]
    )


def weighted_jacobian(decoder: ColoraModel, phi: Array, where: Domain) -> Array:
    """du/dphi (c n, q). With a copy of phi for each point, one backward pass gives all of a field's rows."""
    features, copies = _features(decoder, where, phi.dtype)[..., None], jnp.tile(phi[:, None], where.size)
    return weighted(
        decoder, jax.jacrev(lambda codes: decoder.fields(codes.T, features).sum(axis=(1, 2)))(copies), where
    )


def damped_solve(matrix: Array, target: Array, damping: float | Array) -> tuple[Array, Array]:
    """The least-squares solution, with directions weaker than `damping` times the typical column damped; and its R."""
    count = matrix.shape[1]
    ridge = (damping * jnp.linalg.norm(matrix) / count**0.5 + 1e-15) * jnp.eye(count, count + 1, dtype=matrix.dtype)
    triangle = jnp.linalg.qr(jnp.concatenate([jnp.column_stack([matrix, target]), ridge]), mode="r")[:count]
    return solve_triangular(triangle[:, :count], triangle[:, count]), triangle[:, :count]


def _features(decoder: ColoraModel, where: Domain, dtype: np.dtype) -> Array:
    return decoder.coordinates.features(jnp.asarray(decoder.coordinates.unit(where.points), dtype))
