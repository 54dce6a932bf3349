"""A PDE after its discretisation: what a problem with walls or a mesh offers for an equation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from problems.errors import InputError
from problems.trajectories import Trajectories

Scheme = Literal["euler", "backward-euler", "bdf2", "continuous"]
Rest = Callable[..., np.ndarray]  # of (u, t, mu), and of the inputs (q,) if the system has any

CHECKED_ROWS = 16  # at which `rest_at` is compared with `rest`


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix or a source, times a number that depends on the parameters.

    Attributes:
        array: A sparse or dense matrix (s, s), which multiplies the state; or a source (s,).
        coefficient: Gives that number from the parameters (p,). Without it, the number is 1.
        input: The name of an input that multiplies a source too.
    """

    array: Any
    coefficient: Callable[[np.ndarray], float] | None = None
    input: str | None = None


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
            first step of `bdf2` is backward Euler's. A system with inputs is `continuous`, and no
            other: its `terms` are taken exactly, and its `rest` in steps of at most `step`.
        mass: The matrix M (s, s); by default the identity.
        terms: The parts of f that are linear in u, linear in an input, or constant.
        rest: All other parts, as `rest(u, t, mu)`, from and to NumPy arrays (s,). With inputs, it
            is `rest(u, t, mu, inputs)`. Put what you can among the `terms`.
        rest_at: Spares a reduced model the whole mesh. `rest_at(rows)` gets increasing indices of
            f, and returns `(columns, part)`: the indices of u that those rows depend on, and a
            function like `rest`, from `u[columns]` to those rows.
        input_names: The inputs, as the dataset names and orders them.
        outputs: The matrix C (o, s) of the linear outputs that matter, such as a chip's mean.
        feedthrough: The matrix D (o, q) by which the inputs add to those outputs.
        state_is_hidden: Whether a frame holds the outputs C u + D inputs, and not u. Every run then
            starts from u = 0.
    """

    owner: type
    step: float
    scheme: Scheme
    mass: Any = None
    terms: Sequence[Term] = ()
    rest: Rest | None = None
    rest_at: Callable[[np.ndarray], tuple[np.ndarray, Rest]] | None = None
    input_names: Sequence[str] = ()
    outputs: Any = None
    feedthrough: np.ndarray | None = None
    state_is_hidden: bool = False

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
        if self.rest_at and not self.rest:
            raise InputError(f"{self._title} has `rest_at`; give it the whole `rest` too")
        if bool(self.input_names) != (self.scheme == "continuous"):
            raise InputError(
                f"{self._title} has the scheme {self.scheme!r} and {len(self.input_names)} "
                "input_names; a system with inputs is 'continuous', and no other"
            )
        for term in self.terms:
            if term.input is not None and term.input not in self.input_names:
                raise InputError(f"{self._title} lacks {term.input!r} among its input_names")
        if self.state_is_hidden and self.outputs is None:
            raise InputError(f"{self._title} hides its state, so it needs outputs")

    @property
    def is_parametric(self) -> bool:
        """Whether any of the `terms` has a coefficient."""
        return any(term.coefficient for term in self.terms)

    def coefficients(self, mu: np.ndarray) -> np.ndarray:
        """The number that multiplies each of the `terms`.

        Args:
            mu: The parameters (p,).
        """
        return np.array([term.coefficient(mu) if term.coefficient else 1.0 for term in self.terms])

    def check(self, data: Trajectories) -> None:
        """Refuse a system whose parts do not fit the runs, or each other.

        Args:
            data: Runs of the problem that owns it.

        Raises:
            InputError: Naming the first part that has another shape.
        """
        if tuple(self.input_names) != tuple(data.input_names):
            raise InputError(
                f"{self._title} has the inputs {list(self.input_names)}, "
                f"but the runs have {list(data.input_names)}"
            )
        frame, mu = np.ravel(data.values[0][-1]).astype(float), data.parameters[0]
        state = np.zeros(np.shape(self.outputs)[-1]) if self.state_is_hidden else frame
        vector, matrix = state.shape, 2 * state.shape
        parts: list[tuple[str, Any, list[tuple[int, ...]]]] = []
        if self.mass is not None:
            parts.append(("the mass", self.mass, [matrix]))
        for number, term in enumerate(self.terms, start=1):
            parts.append(
                (f"term {number}", term.array, [vector] if term.input else [matrix, vector])
            )
            if term.coefficient:
                parts.append((f"the coefficient of term {number}", term.coefficient(mu), [()]))
        if self.outputs is not None:
            count = frame.size if self.state_is_hidden else np.shape(self.outputs)[0]
            parts.append(("the matrix of outputs", self.outputs, [(count, state.size)]))
            if self.feedthrough is not None:
                parts.append(
                    ("the feedthrough", self.feedthrough, [(count, len(self.input_names))])
                )
        time = float(data.times[-1])
        given = (time, mu, *(signal.at(time)[0] for signal in data.inputs[:1]))
        if self.rest:
            parts.append(("the rest", force := self.rest(state, *given), [vector]))
        for name, part, shapes in parts:
            if np.shape(part) not in shapes:
                raise InputError(
                    f"in {self._title}, {name} has shape {np.shape(part)}; expected "
                    f"{' or '.join(map(str, shapes))}, since a frame has {frame.size} values"
                )
        if self.rest_at:
            rows = np.sort(np.argsort(np.abs(force))[::-2][:CHECKED_ROWS])
            columns, part = self.rest_at(rows)
            found, slack = part(state[columns], *given), 1e-6 * np.abs(force).max()
            if np.shape(found) != rows.shape or not np.allclose(found, force[rows], atol=slack):
                raise InputError(f"in {self._title}, `rest_at` does not give the rows of `rest`")

    @property
    def _title(self) -> str:
        return f"the discrete system of {self.owner.__name__}"
