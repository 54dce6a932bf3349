"""Galerkin projection on the POD basis. A nonlinear term is evaluated at Q-DEIM points only."""

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from msgspec import Meta
from scipy import linalg

from methods.batch import Start
from methods.contract import Context, Model, Physics, PredictionError
from methods.linear.basis import (
    Basis,
    BasisMethod,
    BasisModel,
    decompose,
    pod_of,
)
from methods.linear.deim import FORCE_MODES_PER_MODE, FORCE_SNAPSHOTS, deim_points
from methods.linear.driven import GROWTH
from methods.linear.holdout import hold_out, rank_ladder, smallest_adequate, spread
from methods.linear.jets import is_linear, jet_rhs, spectral_jets, uses_parameters
from methods.linear.projected_system import SystemProjector
from methods.linear.twins import without_twins
from problems.device import current_device
from problems.equation import Equation
from problems.problem import Answer, input_keyword
from problems.solvers.compiling import cacheable
from problems.system import DiscreteSystem
from problems.trajectories import Trajectories

RANKS = (8, 16, 32, 64, 128, 256)
MOST_STEPS = 20_000
# A fainter mode is partly rounding, and so rough that it makes the model stiff for little gain.
CLEAR_OF_ROUNDING = 10
CHECKED_RUNS = 4  # training runs on which the chosen rank must be stable


class _AtPoints(NamedTuple):
    """The reduced equation in general, as in PodGalerkinModel."""

    points: Array
    jets: Array
    projector: Array

    @property
    def mean_jet(self) -> Array:
        """The mean snapshot's jet, which is zero if the basis is not centred."""
        return self.jets[len(self.projector) :].sum(axis=0)

    def velocity(self, equation: Equation, mu: Array, state: Array) -> Array:
        jet = jnp.tensordot(state, self.jets[: len(state)], 1) + self.mean_jet
        return jnp.tensordot(self.projector, jet_rhs(equation, jet, self.points, mu), 2)


class _Affine(NamedTuple):
    """The reduced form of a linear equation, at given parameters: one small matrix."""

    constant: Array
    matrix: Array

    def velocity(self, equation: Equation, mu: Array, state: Array) -> Array:
        return self.constant + self.matrix @ state


@dataclass(frozen=True, eq=False)
class PodGalerkinModel(BasisModel):
    """a' = V' f(mean + V a), where V' f is a linear map of f at a few points."""

    uses_initial = True

    equation: Equation
    points: np.ndarray  # (d, q)
    jets: np.ndarray  # (modes, orders, c, q): the derivatives of `basis.modes` at the points
    projector: np.ndarray  # (r, c, q)
    size: float  # of the largest training state
    tolerance: float

    @property
    def parameter_count(self) -> int:
        arrays = (self.basis.modes.values, self.points, self.jets, self.projector)
        return sum(array.size for array in arrays)

    @property
    def device(self) -> str:
        return str(current_device())

    def prepare_latent(self, times: np.ndarray, start: Start) -> Answer:
        equation, dtype, linear = self.equation, self.jets.dtype, is_linear(self.equation)
        elapsed, tolerance = (
            np.asarray(each, dtype) for each in (times - start.time, self.tolerance)
        )
        system: _AtPoints | _Affine
        with jax.enable_x64(dtype == np.float64):
            system = _AtPoints(*map(jnp.asarray, (self.points, self.jets, self.projector)))
            if linear and not uses_parameters(equation):
                system = _assemble(equation, system, np.zeros(len(equation.parameter_names), dtype))
        shared = (equation, linear, system, elapsed, tolerance)

        def answer(parameters: np.ndarray, initial: np.ndarray) -> np.ndarray:
            starts = self.basis.encode_states(initial)
            sizes = np.maximum(self.size, np.linalg.norm(starts, axis=-1))
            runs = [np.asarray(each, dtype) for each in (parameters, starts, sizes)]
            with jax.enable_x64(dtype == np.float64):
                if len(starts) == 1:
                    states = np.asarray(_integrate(*shared, *(each[0] for each in runs)))[None]
                else:
                    states = np.asarray(_integrate_batch(*shared, *runs))
            if not (reached := np.isfinite(states).all(axis=(0, 2))).all():
                raise PredictionError(
                    f"the Galerkin model of rank {self.latent_dim} diverged, or took more than "
                    f"{MOST_STEPS} steps, within a time of {elapsed[reached.argmin()]:g} from its "
                    "start; try another rank"
                )
            return states

        return answer


@dataclass(frozen=True)
class PodGalerkin(BasisMethod):
    """A discrete system or an equation, projected on the POD basis.

    An equation must be pointwise, and the data on a uniform periodic grid. Inputs need a system.

    Attributes:
        rank: The number of modes. If None, it is chosen by integrating held-out training data.
        tolerance: The error allowed in a time step, relative to the largest training state. A
            discrete system keeps its own steps.
    """

    takes = frozenset({"free_starts", "inputs", "system"})
    needs = frozenset({"equation", "pointwise"})

    tolerance: Annotated[float, Meta(gt=0, lt=1)] = 1e-5

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if isinstance(equation, DiscreteSystem) and equation.state_is_hidden:
            return "needs snapshots of the state, and these runs hold only a system's outputs"
        if data.inputs and not isinstance(equation, DiscreteSystem):
            return "needs a discrete system to tell how the inputs act"
        is_periodic_grid = data.domain.is_uniform and all(data.domain.periods)
        if isinstance(equation, Equation) and not is_periodic_grid:
            return (
                "needs a uniform grid that is periodic along every axis, to differentiate its modes"
            )
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        assert equation is not None
        data = without_twins(data)
        if self.rank:
            return self._projector(data, equation, self.rank).model(self.rank)
        errors = self._held_out_errors(data, equation, context)
        projector = self._projector(data, equation, max(errors, default=1))
        some_runs = data.select(spread(len(data.parameters), CHECKED_RUNS).tolist())
        while errors:
            rank = smallest_adequate(errors)
            model = projector.model(rank)
            if np.isfinite(_error(model, some_runs)):
                return model
            del errors[rank]
        raise PredictionError(
            "the Galerkin model diverged on the training runs at every rank tried"
        )

    def _projector(
        self, data: Trajectories, equation: Equation | DiscreteSystem, rank: int
    ) -> "_EquationProjector | SystemProjector":
        if isinstance(equation, DiscreteSystem):
            return SystemProjector(data, equation, rank)
        return _EquationProjector(data, equation, rank, self.tolerance)

    def _held_out_errors(
        self, data: Trajectories, equation: Equation | DiscreteSystem, context: Context
    ) -> dict[int, float]:
        """Return the error on held-out data of each rank that does not diverge."""
        known, check = hold_out(data, steps_in_time=True)
        projector = self._projector(known, equation, RANKS[-1])
        sizes = projector.basis.singular_values
        faintest = CLEAR_OF_ROUNDING * np.finfo(data.values.dtype).eps * sizes[0]
        ranks, errors = rank_ladder(RANKS, int(np.sum(sizes >= faintest))), {}
        for done, rank in enumerate(ranks):
            context.progress(done, len(ranks))
            errors[rank] = _error(projector.model(rank), check)
        return {rank: error for rank, error in errors.items() if np.isfinite(error)}


def _error(model: BasisModel, data: Trajectories) -> float:
    """Return a model's L2 error on whole runs, which is infinite if it diverges."""
    answer = model.prepare(data.times, model.basis.domain, Start(float(data.times[0]), True))
    runs = enumerate(zip(data.parameters, data.values, strict=True))
    try:
        misses = (
            answer(mu[None], run[:1], **input_keyword(data.inputs[index : index + 1]))[0] - run
            for index, (mu, run) in runs
        )
        return float(sum(model.basis.squared_norms(miss).sum() for miss in misses)) ** 0.5
    except PredictionError:
        return np.inf


class _EquationProjector:
    """Builds the models of some data, up to a rank."""

    def __init__(self, data: Trajectories, equation: Equation, rank: int, tolerance: float) -> None:
        self.data, self.equation, self.tolerance = data, equation, tolerance
        basis, self.states = pod_of(data, rank)
        self.basis = basis.starting_like(data)
        self.jets = spectral_jets(equation, self.basis.modes.values, data.domain)
        self.points = data.domain.points.T.astype(self.jets.dtype)

    def model(self, rank: int) -> PodGalerkinModel:
        basis = self.basis.leading(rank)
        force_rank = FORCE_MODES_PER_MODE * basis.rank
        rows = [*range(basis.rank), -1]
        forces, _ = decompose(
            self._forces(basis, self.jets[rows]), basis.domain, force_rank, basis.scales
        )
        modes = forces.modes.values / basis.scales
        chosen = deim_points(modes)
        # From f at the chosen points to its modes' coefficients, and from those to the state's.
        fit = linalg.pinv(modes[:, chosen].swapaxes(1, 2).reshape(len(modes), -1))
        overlaps = replace(basis, centred=False).encode(forces.modes.values)
        projector = (fit @ overlaps).T.reshape(basis.rank, -1, len(chosen))
        projector = (projector / basis.scales[:, None]).astype(self.jets.dtype)
        points = self.points[:, chosen]
        jets = np.ascontiguousarray(self.jets[..., chosen][rows])
        size = float(np.linalg.norm(self.states, axis=-1).max()) or 1.0
        return PodGalerkinModel(basis, self.equation, points, jets, projector, size, self.tolerance)

    def _forces(self, basis: Basis, mode_jets: np.ndarray) -> np.ndarray:
        """The right-hand side (s, n, c) of projected training states, such as the model meets."""
        runs, frames, _ = self.states.shape
        chosen, dtype = spread(runs * frames, FORCE_SNAPSHOTS), self.jets.dtype
        states = basis.lifted(
            self.states.reshape(runs * frames, -1)[chosen, : basis.rank].astype(dtype)
        )
        parameters = self.data.parameters[chosen // frames].astype(dtype)
        forces = np.empty((len(chosen), *self.data.values.shape[2:]), dtype)
        with jax.enable_x64(dtype == np.float64):
            for start in range(0, len(chosen), 32):
                jets = np.tensordot(states[start : start + 32], mode_jets, 1)
                for index, jet in enumerate(jets, start):
                    force = jet_rhs(self.equation, jet, self.points, parameters[index])
                    forces[index] = np.asarray(force).T
        # A projected state may lie where the equation is not defined.
        return np.nan_to_num(forces, copy=False, posinf=0, neginf=0)


@jax.jit(static_argnums=0)
def _assemble(equation: Equation, system: _AtPoints, mu: Array) -> _Affine:
    """The matrix of a linear equation. It gives the velocities that `system` gives."""
    points, jets, projector = system
    source, linear = jax.linearize(lambda jet: jet_rhs(equation, jet, points, mu), system.mean_jet)
    matrix = jnp.tensordot(projector, jax.vmap(linear)(jets[: len(projector)]), ((1, 2), (1, 2)))
    return _Affine(jnp.tensordot(projector, source, 2), matrix)


@jax.jit(static_argnums=(0, 1))
def _integrate(
    equation: Equation,
    linear: bool,
    system: _AtPoints | _Affine,
    times: Array,
    tolerance: Array,
    mu: Array,
    start: Array,
    size: Array,
) -> Array:
    """The states at `times`; not finite from where the integration failed."""
    if linear and isinstance(system, _AtPoints):
        system = _assemble(equation, system, mu)
    with cacheable():
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda time, state, args: system.velocity(equation, mu, state)),
            diffrax.Tsit5(),
            t0=0.0,
            t1=times[-1],
            dt0=1e-3 * times[-1],
            y0=start,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(
                rtol=0.0, atol=tolerance * size, norm=jnp.linalg.norm
            ),
            event=diffrax.Event(lambda t, y, args, **_: ~(jnp.linalg.norm(y) <= GROWTH * size)),
            adjoint=diffrax.ForwardMode(),  # a plain loop, which compiles fastest
            max_steps=MOST_STEPS,
            throw=False,
        )
    return solution.ys


# Each run keeps its own step size, and all share the reading of the jets and the projector.
_integrate_batch = jax.jit(
    jax.vmap(_integrate, in_axes=(None,) * 5 + (0,) * 3), static_argnums=(0, 1)
)
