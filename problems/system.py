"""A PDE after its discretisation: what a problem with walls or a mesh offers for an equation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from problems.errors import InputError
from problems.trajectories import Trajectories

Scheme = Literal["euler", "backward-euler", "bdf2"]


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix or a source, times a number that depends on the parameters.

    Attributes:
        array: A sparse or dense matrix (s, s), which multiplies the state; or a source (s,).
        coefficient: Gives that number from the parameters (p,). Without it, the number is 1.
    """

    array: Any
    coefficient: Callable[[np.ndarray], float] | None = None


@dataclass(frozen=True, eq=False)
class DiscreteSystem:
    """M u' = f(u, t, mu), with the time scheme that made the dataset.

    The state u is a frame (n, c) of the dataset, flattened to s = n c values. f is the sum of the
    `terms` and the `rest`. A value that is the same in all frames of all runs, such as one on a
    wall, is held there whatever its own row says.

    Attributes:
        owner: The class of the problem that offers it, by which a saved model finds it again.
        step: The length of a time step.
        scheme: `euler` is explicit. `backward-euler` and `bdf2` take the `terms` implicitly, and
            the `rest` at the new time, of the last state or of the line through the last two. The
            first step of `bdf2` is backward Euler's.
        mass: The matrix M (s, s); by default the identity.
        terms: The parts of f that are linear in u or constant, and do not depend on the time.
        rest: All other parts, as `rest(u, t, mu)`, from and to NumPy arrays (s,). A reduced model
            calls it on the whole mesh in each step, so put what you can among the `terms`.
    """

    owner: type
    step: float
    scheme: Scheme
    mass: Any = None
    terms: Sequence[Term] = ()
    rest: Callable[[np.ndarray, float, np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.owner, type):
            raise InputError("a discrete system's owner is its problem's class: give type(self)")
        if self.scheme not in get_args(Scheme):
            raise InputError(
                f"{self._title} has the scheme {self.scheme!r}; "
                f"choose from {', '.join(get_args(Scheme))}"
            )
        if not 0 < self.step < math.inf:
            raise InputError(f"{self._title} has the step {self.step}; it must be positive")
        if not all(isinstance(term, Term) for term in self.terms):
            raise InputError(f"{self._title} must wrap each of its terms in a Term")
        if not self.terms and self.rest is None:
            raise InputError(f"{self._title} has no right-hand side; give it terms or a rest")

    def coefficients(self, mu: np.ndarray) -> np.ndarray:
        """The number that multiplies each of the `terms`.

        Args:
            mu: The parameters (p,).
        """
        return np.array([term.coefficient(mu) if term.coefficient else 1.0 for term in self.terms])

    def check(self, data: Trajectories) -> None:
        """Refuse a system whose parts do not have the size of a frame.

        Args:
            data: Runs of the problem that owns it.

        Raises:
            InputError: Naming the first part that has another shape.
        """
        state, mu = np.ravel(data.values[0][0]).astype(float), data.parameters[0]
        vector, matrix = state.shape, 2 * state.shape
        parts: list[tuple[str, Any, list[tuple[int, ...]]]] = []
        if self.mass is not None:
            parts.append(("the mass", self.mass, [matrix]))
        for number, term in enumerate(self.terms, start=1):
            parts.append((f"term {number}", term.array, [matrix, vector]))
            if term.coefficient:
                parts.append((f"the coefficient of term {number}", term.coefficient(mu), [()]))
        if self.rest:
            parts.append(("the rest", self.rest(state, float(data.times[0]), mu), [vector]))
        for name, part, shapes in parts:
            if np.shape(part) not in shapes:
                raise InputError(
                    f"in {self._title}, {name} has shape {np.shape(part)}; expected "
                    f"{' or '.join(map(str, shapes))}, since a frame has {state.size} values"
                )

    @property
    def _title(self) -> str:
        return f"the discrete system of {self.owner.__name__}"
