"""The full-order schemes that the CoLoRA paper measures its speedups against, by diffrax."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from problems.domain import Domain
from problems.problem import PaperSolver
from problems.signals import Signal
from problems.solvers.grid_solver import GridSolver


@dataclass(frozen=True)
class _DiffraxSolver(GridSolver, PaperSolver):
    @abstractmethod
    def scheme(self) -> dict[str, Any]:
        """The arguments of `diffeqsolve` that choose the steps."""

    def solve(
        self,
        parameters: np.ndarray,
        times: np.ndarray,
        where: Domain,
        inputs: Sequence[Signal] = (),
    ) -> np.ndarray:
        return np.stack([self._run(mu, times, where)[0] for mu in parameters])

    def count_steps(self, mu: np.ndarray, end: float) -> int:
        return int(self._run(mu, np.array([end]), self.grid)[1])

    def _run(self, mu: np.ndarray, times: np.ndarray, where: Domain) -> tuple[Array, Array]:
        # The arrays keep `dtype`; without this, lineax takes a small residual for a breakdown.
        with jax.enable_x64(True):
            inputs = (mu.astype(self.dtype), times.astype(self.dtype), self.matrices(where))
            return self._integrate(*inputs, where.shape is not None)

    @partial(jax.jit, static_argnums=(0, 4))
    def _integrate(
        self, mu: Array, times: Array, matrices: list | None, on_grid: bool
    ) -> tuple[Array, Array]:
        import diffrax

        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, state, mu: self.rhs(state, mu)),
            t0=np.asarray(self.problem.times[0], self.dtype),
            t1=times[-1],
            y0=self.initial(mu),
            args=mu,
            saveat=diffrax.SaveAt(
                ts=times, fn=lambda t, state, mu: self.observe(state, matrices, on_grid)
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=10**6,
            **self.scheme(),
        )
        return solution.ys, solution.stats["num_accepted_steps"]


@dataclass(frozen=True)
class AdaptiveSolver(_DiffraxSolver):
    """The Dormand-Prince 5(4) pair with adaptive steps."""

    tolerance: float = 1e-6

    @property
    def label(self) -> str:
        return self._label("adaptive rk5(4)")

    def scheme(self) -> dict[str, Any]:
        import diffrax

        controller = diffrax.PIDController(self.tolerance, self.tolerance, pcoeff=0.3, icoeff=0.4)
        return {"solver": diffrax.Dopri5(), "dt0": 1e-3, "stepsize_controller": controller}


@dataclass(frozen=True)
class ImplicitSolver(_DiffraxSolver):
    """Backward Euler with Newton iterations, whose linear systems BiCGStab solves matrix-free."""

    step: float = 1e-3

    @property
    def label(self) -> str:
        return self._label("implicit euler")

    def scheme(self) -> dict[str, Any]:
        import diffrax
        import lineax
        import optimistix

        tolerance = 1e-5 if self.dtype == "float32" else 1e-9
        linear = lineax.BiCGStab(rtol=1e-2, atol=tolerance / 10, max_steps=200)
        newton: Any = optimistix.Newton(rtol=tolerance, atol=tolerance, linear_solver=linear)
        return {"solver": diffrax.ImplicitEuler(root_finder=newton), "dt0": self.step}
