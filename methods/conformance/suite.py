"""Which checks a method gets, on which cases."""

import traceback
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from methods.conformance.answers import check_answers, check_seed
from methods.conformance.case import Case, fit_with_prerequisite
from methods.conformance.invariances import check_invariances
from methods.conformance.tiny_problems import cases
from methods.contract import NEEDS_PARAMETERS, STEPS_IN_TIME, Bound, Method, Model, Projection
from problems.system import DiscreteSystem


def check(method: Method) -> list[str]:
    """Check that a method keeps the contract, and that the data's bookkeeping does not matter.

    It is fitted about three times on each tiny case that it takes; if it `is_costly`, once.

    Args:
        method: The method, with options that make it cheap to fit.

    Returns:
        What is wrong with it, in plain words; an empty list if it conforms.
    """
    faults, accepted = [], 0
    for case in cases():
        if isinstance(case.equation, DiscreteSystem) and not method.uses_system:
            continue
        try:
            reason = case.refusal(method)
            if reason is None:
                accepted += 1
                for fault in _check_case(method, case, is_first=accepted == 1):
                    faults.append(f"{case.name}: {fault}")
            elif not isinstance(reason, str) or not reason:
                faults.append(
                    f"{case.name}: decline returned {reason!r}; return a reason in words, or None"
                )
        except Exception as error:
            faults.append(f"{case.name}: {_describe(error)}; handle this case, or decline it")
    if not accepted and not faults:
        return [f"it declines every case, so nothing was checked: {reason}"]
    return faults


def _check_case(method: Method, case: Case, is_first: bool) -> Iterator[str]:
    training = case.training()
    model = fit_with_prerequisite(method, training, case.equation)
    expected = Projection if isinstance(method, Bound) else Model
    if not isinstance(model, expected):
        yield f"fit returned a {type(model).__name__}; it must return a {expected.__name__}"
        return
    if not np.array_equal(training.values, case.training().values):
        yield "fit changed the training data; work on a copy"
    if isinstance(model, Model) and training.steady and model.uses_initial:
        yield f"its model {STEPS_IN_TIME}; set `takes`, or decline where data.steady"
        return
    if isinstance(model, Model) and training.free_starts and not model.uses_initial:
        yield f"its model {NEEDS_PARAMETERS}; set `takes`, or decline where data.free_starts"
        return
    values = case.respond(model)
    yield from check_answers(model, case, values)
    if is_first:
        yield from check_seed(method, case, values)
    if is_first or not method.is_costly or isinstance(case.equation, DiscreteSystem):
        yield from check_invariances(method, case, values)


def _describe(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
