"""Ways to write a case down differently, without changing what there is to learn.

Its equation or its discrete system is rewritten along with its data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from methods.conformance.case import Case
from methods.conformance.signals import resampled
from problems.equation import Derivative, Equation, Fields
from problems.system import DiscreteSystem, Term

FIELD_UNITS, PARAMETER_UNITS = (1e-4, 1e3), (1e3, 1e-3)  # factors on the first and on the second
INPUT_UNITS, INPUT_OFFSETS = (1e-9, 1e3), (0.0, 3e5)
OFFSET = 3e4  # standard deviations, as the atmosphere's pressure is to a few pascals
ROUND_OFF = 1e-16  # of the largest field's standard deviation
NEARLY = 1e-6  # the relative difference between a run and its repetition


@dataclass(frozen=True)
class Change:
    """One way to rewrite a case.

    Attributes:
        name: What it does, as in "its error changes with ...".
        advice: How a method comes to be indifferent to it.
        apply: Gives the rewritten case; or the same one, if there is nothing of the kind to change.
    """

    name: str
    advice: str
    apply: Callable[[Case], Case]


def _other_field_units(case: Case) -> Case:
    factors = np.resize(FIELD_UNITS, len(case.data.field_names))
    return _mapped(case, factors, np.zeros_like(factors))


def _with_offsets(case: Case) -> Case:
    return _mapped(case, np.ones_like(case.deviations), OFFSET * case.deviations)


def _mapped(case: Case, factors: np.ndarray, offsets: np.ndarray) -> Case:
    """Return the case with each field u as factor u + offset."""
    data, equation, pairs = case.data, case.equation, np.c_[factors, offsets].tolist()

    def rhs(u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        old = [(field - offset) / factor for field, (factor, offset) in zip(u, pairs, strict=True)]
        rates = case.equation.rhs(old, x, mu, d)
        return [factor * rate for rate, (factor, _) in zip(rates, pairs, strict=True)]

    if isinstance(equation, Equation):
        equation = replace(equation, rhs=rhs, invariants=_invariants(equation, pairs))
    elif equation:
        points = data.domain.size
        equation = _system(equation, np.diag(np.tile(factors, points)), np.tile(offsets, points))
    return replace(
        case, data=replace(data, values=data.values * factors + offsets), equation=equation
    )


def _invariants(equation: Equation, pairs: list[list[float]]) -> dict[str, Callable]:
    """The densities, as functions of fields that have these factors and offsets."""

    def of_new(density: Callable) -> Callable:
        return lambda u: density([(u[index] - b) / a for index, (a, b) in enumerate(pairs)])

    return {name: of_new(density) for name, density in equation.invariants.items()}


def _system(system: DiscreteSystem, matrix: np.ndarray, shift: np.ndarray | None) -> DiscreteSystem:
    """Return the system for the state matrix u + shift. It must have no parts but its terms."""
    inverse = matrix.T / np.square(matrix).sum(axis=0)[:, None]  # its columns are orthogonal
    terms = []
    for term in system.terms:
        array = matrix @ term.array @ inverse if term.array.ndim == 2 else matrix @ term.array
        terms.append(replace(term, array=array))
        if array.ndim == 2 and shift is not None and shift.any():
            terms.append(replace(term, array=-array @ shift))
    return replace(system, terms=terms)


def _other_parameter_units(case: Case) -> Case:
    data, equation = case.data, case.equation
    if not data.parameter_names:
        return case
    factors = np.resize(PARAMETER_UNITS, len(data.parameter_names))

    def rhs(u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return case.equation.rhs(u, x, mu / factors.astype(mu.dtype), d)

    def converted(term: Term) -> Term:
        old = term.coefficient
        return replace(term, coefficient=old and (lambda mu: old(mu / factors)))

    if isinstance(equation, Equation):
        equation = replace(equation, rhs=rhs)
    elif equation:
        equation = replace(equation, terms=[converted(term) for term in equation.terms])
    data = replace(data, parameters=data.parameters * factors)
    return replace(case, data=data, equation=equation)


def _other_input_units(case: Case) -> Case:
    data, equation, names = case.data, case.equation, case.data.input_names
    if not names:
        return case
    factors, offsets = np.resize(INPUT_UNITS, len(names)), np.resize(INPUT_OFFSETS, len(names))

    def converted(term: Term) -> list[Term]:
        if not term.input:
            return [term]
        factor, offset = (each[names.index(term.input)] for each in (factors, offsets))
        array = term.array / factor
        return [replace(term, array=array), replace(term, array=-offset * array, input=None)]

    if equation:
        equation = replace(
            equation, terms=[new for old in equation.terms for new in converted(old)]
        )
    signals = tuple(replace(each, values=each.values * factors + offsets) for each in data.inputs)
    return replace(case, data=replace(data, inputs=signals), equation=equation)


def _resampled_signals(case: Case) -> Case:
    if not case.data.inputs:
        return case
    return replace(case, data=replace(case.data, inputs=tuple(map(resampled, case.data.inputs))))


def _shuffled_runs(case: Case) -> Case:
    order = np.random.default_rng(0).permutation(len(case.data.values)).tolist()
    if len(order) == 1:
        return case
    return replace(case, data=case.data.select(order), held_out=order.index(case.held_out))


def _shuffled_points(case: Case) -> Case:
    data, domain, equation = case.data, case.data.domain, case.equation
    if domain.shape:  # a grid has only one order
        return case
    order = np.random.default_rng(0).permutation(domain.size)
    domain = replace(domain, points=domain.points[order], weights=domain.weights[order])
    if isinstance(equation, DiscreteSystem):
        matrix = np.kron(np.eye(domain.size)[order], np.eye(len(data.field_names)))
        equation = _system(equation, matrix, None)
    data = replace(data, values=data.values[:, :, order], domain=domain)
    return replace(case, data=data, equation=equation)


def _with_round_off_field(case: Case) -> Case:
    data, equation, fields = case.data, case.equation, len(case.data.field_names)
    noise = np.random.default_rng(0).normal(size=data.values[..., :1].shape)
    noise = (ROUND_OFF * case.deviations.max() * noise).astype(data.values.dtype)
    names = (*data.field_names, "unused")

    def rhs(u: Fields, x: Fields, mu: Array, d: Derivative) -> Fields:
        return [*case.equation.rhs(u[:-1], x, mu, d), 0 * u[-1]]

    if isinstance(equation, Equation):
        equation = replace(equation, field_names=names, rhs=rhs)
    elif equation:
        matrix = np.kron(np.eye(data.domain.size), np.eye(fields + 1, fields))
        equation = _system(equation, matrix, None)
    data = replace(data, values=np.concatenate([data.values, noise], axis=-1), field_names=names)
    return replace(case, data=data, equation=equation)


def _with_repeated_run(case: Case) -> Case:
    """The run after the held-out one again, as a solver with a tolerance would give it."""
    count, again = len(case.data.values), case.held_out + 2
    if count == 1:
        return case
    data = case.data.select([*range(again), *range(again - 1, count)])
    data.parameters[again] *= 1 + NEARLY
    noise = np.random.default_rng(0).normal(size=data.values.shape[2:])
    growth = np.ones(1) if data.steady else data.times / data.times[-1]
    data.values[again] += NEARLY * case.deviations * growth[:, None, None] * noise
    return replace(case, data=data)


SCALE = "scale the fields with methods.field_scaling.FieldScales"
OFFSETS = Change("a large offset on each field", f"{SCALE}, before any float32", _with_offsets)
# In the order in which they are applied together.
CHANGES = (
    Change(
        "a nearly repeated run",
        "fit by least squares, or take close runs as one",
        _with_repeated_run,
    ),
    Change("the runs in another order", "do not rely on their order", _shuffled_runs),
    Change("the points in another order", "go by their coordinates", _shuffled_points),
    Change(
        "the parameters in other units",
        "scale each parameter by its range in the training runs",
        _other_parameter_units,
    ),
    Change("the fields in other units", SCALE, _other_field_units),
    OFFSETS,
    Change("a further field that holds only round-off", SCALE, _with_round_off_field),
    Change(
        "the inputs in other units",
        "centre each input, and scale it by its range in the training runs",
        _other_input_units,
    ),
    Change("more samples of the same signals", "use Signal.at or .means", _resampled_signals),
)
