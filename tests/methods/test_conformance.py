"""Each check of `rombench check` fails for a method that has its fault."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from methods import Context, Method, Model
from methods.conformance import check
from methods.conformance.bookkeeping import CHANGES
from methods.conformance.tiny_problems import TIMES, DrivenRod, cases
from methods.linear.basis import pod_of
from methods.linear.identification.model import IdentifiedModel
from methods.linear.identification.regression import Form
from methods.linear.identification.runs import ReducedRuns
from methods.linear.interp import Interpolation
from problems.solvers.resample import interpolation_matrix, resample
from problems.system import DiscreteSystem


@dataclass(frozen=True)
class Faulty(Method):
    """A polynomial in the only parameter, with one fault."""

    fault: str

    def decline(self, data, equation):
        if data.free_starts and self.fault == "free starts":
            return None
        return None if len(data.parameter_names) == 1 else "it needs exactly one parameter"

    def fit(self, data, equation, context):
        if data.free_starts:
            return Interpolation().fit(data.select([0]), None, Context())
        mu, values, degree = data.parameters[:, 0], data.values.astype(float), 3
        unit = np.ptp(mu)
        match self.fault:
            case "float32":
                values, degree = values.astype(np.float32), 5
            case "interpolates":
                degree = len(mu) - 1
            case "sorts the runs":
                mu = np.sort(mu)
            case "sorts the points":
                values = values[:, :, np.lexsort(data.domain.points.T[::-1])]
            case "unscaled parameter":
                mu = np.clip(mu, 0, 10)
            case "absolute tolerance":
                values = np.where(np.abs(values) < 1e-4, 0, values)
            case "divides by round-off":
                values[..., 0] += 1e-17 * values[..., 0].std() / values[..., -1].std()
            case "changes the data":
                data.values[0] *= 1.001
            case "unseeded":
                values *= 1 + 0.01 * np.random.default_rng().random()
            case "spread over seeds":  # and which seed is lucky depends on the order of the runs
                values += 0.02 * values.std(axis=(0, 1, 2)) * ((context.seed + mu.argmin()) % 3)
        powers = np.vander(mu / unit, degree + 1)
        fitted = np.tensordot(np.linalg.pinv(powers), values, 1)
        return FaultyModel(fitted, unit, data.times, data.domain, self.fault)


@dataclass(frozen=True)
class FaultyModel(Model):
    coefficients: np.ndarray
    unit: float
    times: np.ndarray
    domain: object
    fault: str

    parameter_count = 1

    @property
    def uses_initial(self):
        return self.fault == "claims to step"

    def predict(self, query):
        if self.fault == "times":
            query = replace(query, times=TIMES)
        mu = np.ones(1) if self.fault == "parameters" else query.parameters
        powers = np.vander(mu / self.unit, len(self.coefficients))[0]
        frames = np.tensordot(powers, self.coefficients, 1)
        frames = np.tensordot(interpolation_matrix(self.times, query.times), frames, 1)
        values = resample(frames, self.domain, query.where)
        return values * {"nan": np.nan, "zero": 0}.get(self.fault, 1)


@pytest.mark.parametrize("fault", ["none", "spread over seeds"])
def test_a_sound_method_passes(fault):
    assert check(Faulty(fault)) == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("parameters", "does not depend on the parameters"),
        ("times", "expected (times, points, fields)"),
        ("nan", "NaN"),
        ("zero", "times that of never leaving the initial state"),
        ("zero", "times that of the mean of the training runs"),
        ("unseeded", "two fits with one seed differ"),
        ("changes the data", "fit changed the training data"),
        ("claims to step", "its answer ignores query.initial"),
        ("claims to step", "decline where data.steady"),
        ("free starts", "decline where data.free_starts"),
    ],
)
def test_a_broken_contract_is_named(fault, words):
    assert words in "\n".join(check(Faulty(fault)))


OF_INPUTS = ["the inputs in other units", "more samples of the same signals"]
BOOKKEEPING = {
    "interpolates": "a nearly repeated run",
    "sorts the runs": "the runs in another order",
    "sorts the points": "the points in another order",
    "unscaled parameter": "the parameters in other units",
    "absolute tolerance": "the fields in other units",
    "float32": "a large offset on each field",
    "divides by round-off": "a further field that holds only round-off",
}


@pytest.mark.parametrize(("fault", "change"), BOOKKEEPING.items())
def test_a_dependence_on_the_bookkeeping_is_named_and_nothing_else(fault, change):
    assert [*BOOKKEEPING.values(), *OF_INPUTS] == [each.name for each in CHANGES]
    faults = check(Faulty(fault))
    assert faults and all(f": with {change}, its error in " in each for each in faults)


@dataclass(frozen=True)
class FaultyWithInputs(Method):
    """A small `dmdc` that sees the signals through one fault."""

    takes = needs = frozenset({"inputs"})

    fault: str

    def fit(self, data, equation, context):
        data = replace(data, inputs=tuple(misread(each, self.fault) for each in data.inputs))
        (basis, states), form = pod_of(data, 4), Form(4, 1, 1, False, False, False, 1e-3)
        return Misreading(IdentifiedModel.of(basis, ReducedRuns.of(data, states), form), self.fault)


USUAL_TIMES = DrivenRod().trajectories().inputs[0].times


def misread(signal, fault):
    match fault:
        case "counts samples":
            return replace(signal, times=USUAL_TIMES, values=signal.values[: len(USUAL_TIMES)])
        case "looks ahead":
            return replace(signal, times=np.r_[0, 0.8 * signal.times[1:-1], signal.times[-1]])
        case "drops the air":
            return replace(signal, values=signal.values * [1, 0])
        case "absolute tolerance":
            return replace(signal, values=signal.values.round(6))
    return signal


@dataclass(frozen=True)
class Misreading(Model):
    model: Model
    fault: str

    parameter_count, uses_initial = 1, True

    def predict(self, query):
        return self.model.predict(replace(query, inputs=misread(query.inputs, self.fault)))

    def predict_batch(self, queries):
        if self.fault == "one signal":
            queries = [replace(each, inputs=queries[0].inputs) for each in queries]
        return super().predict_batch(queries)

    def state_space(self, query):
        form = self.model.state_space(query)
        return replace(form, u0=0 * form.u0) if self.fault == "state space" else None


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("counts samples", ["changes with more samples", f"with {OF_INPUTS[1]}, its error"]),
        ("looks ahead", ["depends on later values of the input power"]),
        ("drops the air", ["does not follow the input air"]),
        ("absolute tolerance", [f"with {OF_INPUTS[0]}, its error"]),
        ("one signal", ["predict_batch differs from predict for another signal"]),
        ("state space", ["outputs of its state_space differ"]),
    ],
)
def test_a_fault_with_inputs_is_named(fault, words):
    faults = "\n".join(check(FaultyWithInputs(fault)))
    assert [each for each in words if each not in faults] == []


def rates(case, run):
    """What a case's equation or system makes of the first frame of a run."""
    data, equation = case.data, case.equation
    frame, mu = data.values[run, 0], data.parameters[run]
    if isinstance(equation, DiscreteSystem):
        pairs = zip(equation.coefficients(mu), equation.terms, strict=True)
        signal = data.signal(run)
        inputs = dict(zip(signal.names, signal.values[0], strict=True)) if signal else {}
        parts = [
            c * (t.array @ frame.ravel() if t.array.ndim == 2 else t.array * inputs.get(t.input, 1))
            for c, t in pairs
        ]
        return sum(parts).reshape(frame.shape)
    x = data.domain.points[:, 0]
    waves = 1j * np.arange(-10, 11)
    fourier = np.exp(np.outer(x, waves))

    def d(values, axis):
        return (fourier @ (waves * np.linalg.lstsq(fourier, values)[0])).real

    return np.array(equation.rhs(list(frame.T), [x], mu, d)).T


@pytest.mark.parametrize("case", [c for c in cases() if c.equation], ids=lambda case: case.name)
def test_a_rewritten_equation_fits_the_rewritten_data_as_well(case):
    def residual(case):
        first, second = case.data.values[case.held_out, :2]
        misses = (second - first) / TIMES[1] - rates(case, case.held_out)
        return np.sqrt(np.square(misses).mean(axis=0)) / case.deviations

    before = residual(case)
    for change in CHANGES:
        case = change.apply(case)
        assert residual(case)[: len(before)] == pytest.approx(before, rel=1e-3), change.name
