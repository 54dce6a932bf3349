"""Neural Galerkin dynamics of the latent state: phi' = argmin |J phi' - f| at sample points.

Where J is nearly singular, phi drifts to states that the decoder was never trained on. So the
integrated state is (s, offset), with phi = h(s) + offset: s moves over the surface that the
hypernetwork h spans, and the offset relaxes to zero in the directions that the equation barely
determines. All motion, that of s too, comes from f.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from methods.colora.data_driven import ColoraModel
from methods.colora.least_squares import (
    damped_solve,
    decoded,
    weighted_jacobian,
    weighted_rhs,
)
from problems.domain import Domain
from problems.equation import Equation
from problems.solvers.compiling import cacheable

CLOCK_DAMPING = 0.1  # the share for the time in s, which damping would slow down
LEAST_DAMPING = 3e-5  # below this, float32 cannot tell a direction from rounding


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Everything here computes in the precision of the latent state that it is given."""

    decoder: ColoraModel
    equation: Equation
    samples: Domain
    damping: float  # relative to the norm of J
    relaxation: float  # the rate at which the offset decays
    quadrature: Domain | None  # where the equation's invariants are held fixed, if they are
    emphasis: np.ndarray | None = None  # each field's further weight, from `field_emphasis`

    def latent(self, state: Array) -> Array:
        """phi from a state (s, offset)."""
        count = self.decoder.latent_dim
        return self.decoder.encode(state[:-count]) + state[-count:]

    def system(self, phi: Array, mu: Array) -> tuple[Array, Array]:
        """The weighted J and f of the least-squares problem at a latent state."""
        rhs = weighted_rhs(self.decoder, self.equation, phi, mu, self.samples)
        jacobian = weighted_jacobian(self.decoder, phi, self.samples)
        if self.emphasis is None:
            return jacobian, rhs
        rows = np.repeat(self.emphasis, self.samples.size).astype(phi.dtype)
        return rows[:, None] * jacobian, rows * rhs

    def velocity(self, state: Array, mu: Array) -> tuple[Array, Array]:
        """The state's velocity, and the residual that it leaves, relative to f."""
        phi = self.latent(state)
        jacobian, target = self.system(phi, mu)
        matrix = jacobian @ jax.jacfwd(self.latent)(state)
        is_offset = np.arange(len(state)) >= len(state) - len(phi)
        relaxing = -self.relaxation * is_offset.astype(phi.dtype) * state
        damping = self.damping * np.append(CLOCK_DAMPING, np.ones(len(state) - 1)) + LEAST_DAMPING
        ridge = jnp.linalg.norm(jacobian) * damping.astype(phi.dtype)
        velocity, triangle = damped_solve(matrix, target, ridge, prior=relaxing)
        if self.quadrature is not None:
            gradients = jax.jacrev(self.invariants)(state)
            directions = cho_solve((triangle, False), gradients.T)
            velocity -= directions @ jnp.linalg.solve(gradients @ directions, gradients @ velocity)
        residual = jnp.linalg.norm(matrix @ velocity - target)
        return velocity, residual / (jnp.linalg.norm(target) + 1e-30)

    def invariants(self, state: Array) -> Array:
        """The value of each of the equation's conserved quantities."""
        assert self.quadrature is not None
        u = list(decoded(self.decoder, self.latent(state), self.quadrature))
        densities = self.equation.invariants.values()
        return jnp.stack([density(u) @ self.quadrature.weights for density in densities])

    def restore(self, state: Array, target: Array) -> Array:
        """Move along the invariants' gradients, by Newton's method, until they are at `target`."""

        def newton(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            state, _, count = carry
            values, pull_back = jax.vjp(self.invariants, state)
            (gradients,) = jax.vmap(pull_back)(jnp.eye(len(target)))
            move = gradients.T @ jnp.linalg.solve(gradients @ gradients.T, values - target)
            return state - move, jnp.abs(move).max(), count + 1

        def unsettled(carry: tuple[Array, Array, Array]) -> Array:
            # Convergence is quadratic: after a move of 1e-9 only rounding is left.
            _, last_move, count = carry
            return (last_move > 1e-9) & (count < 20)

        return lax.while_loop(unsettled, newton, (state, jnp.ones(()), jnp.zeros(())))[0]


def integrate(
    velocity: Callable[[Array], Array],
    start: Array,
    elapsed: Array,
    tolerance: float,
    max_steps: int,
    restore: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array]:
    """Return the states after the `elapsed` times, infinite from where it stopped, and the steps.

    `restore` is applied to the state after each step, and to the results.
    """
    span = elapsed[-1]  # time runs from 0 to 1 inside, so that the user's unit does not matter
    fractions = jnp.clip(elapsed / jnp.where(span > 0, span, 1), 0, 1)
    velocity = jax.jit(velocity)  # so that it is traced once, however often diffrax asks for it
    with cacheable():
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, state, _: span * velocity(state)),
            _Projected(diffrax.Tsit5(), restore) if restore else diffrax.Tsit5(),
            t0=0.0,
            t1=1.0,
            dt0=0.01,
            y0=start,
            saveat=diffrax.SaveAt(ts=fractions),
            stepsize_controller=diffrax.PIDController(
                tolerance, tolerance, dtmin=1e-6, force_dtmin=False
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=max_steps,
            throw=False,
        )
    states = lax.map(restore, solution.ys) if restore else solution.ys
    return states, solution.stats["num_steps"]


class _Projected(diffrax.AbstractWrappedSolver, diffrax.AbstractAdaptiveSolver):
    """A solver that maps its state through `project` after each step."""

    solver: diffrax.Tsit5  # type: ignore[misc]
    project: Any

    scan_kind: ClassVar = "lax"
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.Tsit5.interpolation_cls

    def order(self, terms: Any) -> int | None:
        return self.solver.order(terms)

    def init(self, *arguments: Any) -> Any:
        return self.solver.init(*arguments)

    def func(self, *arguments: Any) -> Any:
        return self.solver.func(*arguments)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        # Projection is a jump, after which the stage kept from the last step no longer holds.
        y1, *rest = self.solver.step(terms, t0, t1, y0, args, solver_state, made_jump=True)
        return self.project(y1), *rest
