import pickle
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems import Domain, InputError, Trajectories
from problems.expressions.bounds import Bounds
from problems.outputs import parse_quantity
from problems.regions import Region
from problems.solvers.resample import resample

REGIONS = {
    "right half": Region(np.array([1, 2]), np.array([0.5, 1.0])),
    "ends": Region(np.array([0, 2]), np.array([1.0, 3.0]), "boundary"),
    "tips": Region(np.array([0, 2]), np.ones(2), "nodes"),
}
DOMAIN = replace(Domain.grid({"x": [0.0, 1.0, 4.0]}), regions=REGIONS)  # weights 0.5, 2 and 1.5
FRAME = np.array([[2.0, 3, 4, 7], [-1, 0, 1, 7], [4, -5, 12, 7]])
FIELDS, MU = ("T", "U_0", "U_1", "drag"), np.array([10.0])
DATA = Trajectories(
    MU[None], np.zeros(1), FRAME[None, None], DOMAIN, ("power",), FIELDS, series_names=("drag",)
)
VALUES = {
    "max(mag(U))": 13,
    "min(mag(U_0, U_1))": 1,
    "mean(T) - 293.15": 1.25 - 293.15,
    "(max(T) - min(T)) / power": 0.5,
    "-2^2 + max(T)**2": 12,
    "max(T - mean(T))": 2.75,
    "max(abs(U_0))": 5,
    "sqrt(mean(T^2))": np.sqrt(7),
    "integral(x * T)": 22,
    "at(T, x=2.5)": 1.5,
    "at(mag(U), 1/2)": np.hypot(1.5, 2.5),
    "mean(T, x >= 1)": 4 / 3.5,
    "max(T, 0.1 * 3 - 0.3 <= x < 4)": 2,
    "min(T, not x > 0 or x > 3)": 2,
    "integral(1, T > 0)": 2,
    "integral(1, T > 5)": 0,
    "mean(T > 0)": 0.5,
    "max(T, x < power / 5)": 2,
    "mean(T, right half)": 5 / 2.5,
    "integral(T, 'right half' and x < 2)": -1,
    "integral(T, ends)": 14,
    "mean(T, tips)": 3,
    "2 * drag": 14,
    "cos(pi) * max(T) \N{MINUS SIGN} 1e0": -5,
}
AFFINE = ["mean(T) - 293.15", "at(T, 2.5) / power", "integral(x * T, ends) - 2 * drag", "power"]
PIECEWISE = {"max(T)": "max", "3 - max(T, x < 2)": "min", "max(abs(U_0)) - mean(T)": "max"}
PIECEWISE |= {"min(T - drag, x < power / 5) * power": "min"}


def value_of(expression, data=DATA):
    quantity = pickle.loads(pickle.dumps(parse_quantity(f"q={expression}", data)))
    return quantity(np.tile(data.values[0], (2, 1, 1)), MU)


@pytest.mark.parametrize(("expression", "expected"), VALUES.items())
def test_an_expression_has_the_value_worked_out_by_hand(expression, expected):
    assert value_of(expression) == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    "name", ["Temperature [K]", "U.x", "T (K)", "lambda", "U_0-U_1", "max", "θ", "2nd", "_0", "e"]
)
def test_a_field_may_have_any_name(name):
    data = replace(DATA, field_names=(name, *FIELDS[1:]))
    assert value_of(f"max({name})", data)[0] == 4
    assert value_of(f'max(2*{name}+1e0) + min("{name}") + max(U_0 - U_1)', data)[0] == 7


@pytest.mark.parametrize("name", ["1", "and", 'a"b'])
def test_a_name_that_reads_as_something_else_works_alone_or_in_quotes(name):
    data = replace(DATA, field_names=(name, *FIELDS[1:]))
    assert value_of(f"max({name})", data)[0] == value_of(f"1 * max('{name}')", data)[0] == 4


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("max(V)", "'V'; the fields are T, U_0, U_1; the series are drag; the parameters are pow"),
        ("median(T)", "no function is called 'median'; they are max, min"),
        ("T + 1", r"T \+ 1 has a value at each point"),
        ("max(U)", r"U is a vector; take mag\(U\), or U_0 or U_1"),
        ("max()", r"write max\(FIELD\) or max\(FIELD, REGION\)"),
        ("max(T", "a bracket"),
        ("max(drag)", "looks at the points of one frame"),
        ("max(T, 300)", "300 is no region, and no condition"),
        ("max(T, wall)", "no region is called 'wall'; they are right half, ends, tips"),
        ("max(T, ends and tips)", "name one region"),
        ("max(ends)", "ends is a region"),
        ("integral(T, tips)", "without a size"),
        ("mean(T, x > 40)", "no point has x > 40; they have x from 0 to 4"),
        ("at(T, x=400)", r"outside the training range of x, \[0, 4\]"),
        ("at(T, y=1)", r"write at\(FIELD, x=NUMBER\)"),
        ("at(T, power)", "must be numbers"),
        ("max(T) * 9**9**9**9", "not a finite number"),
        ("max(T) / (1 / 0)", "not a finite number"),
        ("max(T[0])", "'\\[' has no meaning"),
        ("__import__('os')", "no function is called '__import__'"),
        ("max(*T)", "is no number, name"),
        ("1" + "+1" * 10**6, "the limit is 4,000"),
        ("(" * 200 + "1" + ")" * 200, "the limit is 300"),
        ("-" * 100 + "max(T)", "nested over 60 deep"),
    ],
    ids=lambda text: text[:20],
)
def test_a_refusal_says_what_came_and_what_is_known(expression, message):
    with pytest.raises(InputError, match=f"quantity q: .*{message}"):
        parse_quantity(f"q={expression}", DATA)


PIECES = [*"()(),,+-*/^<>=' T1x", "max(", "mean(", "at(", "mag(", "integral(", "**", ">=", "U"]
PIECES += [" and ", " or ", " not ", "ends", "power", "drag", "1e400", "0", "T)", "x=1"]


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.text(max_size=8) | st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_numbers_or_an_input_error(expression):
    for text in (expression, f"max({expression})", f"mean(T, {expression})"):
        with suppress(InputError):
            assert value_of(text).shape == (2,)


@pytest.mark.parametrize("is_grid", [True, False])
def test_a_probe_has_the_value_that_a_prediction_at_that_point_has(is_grid):
    random = np.random.default_rng(0)
    grid = Domain.grid({"x": np.arange(6.0), "y": np.arange(5.0) ** 2}, {"x": 6})
    domain = grid if is_grid else Domain.scattered(random.uniform(0, 9, (30, 2)), "xy")
    values = random.normal(size=(1, 1, 30, 1))
    data = Trajectories(MU[None], np.zeros(1), values, domain, ("mu",), ("u",))
    expected = resample(values, domain, domain.at([5.5, 3.3])).item()
    assert value_of("at(u, y=3.3, x=5.5)", data)[0] == pytest.approx(expected)
    plane = replace(data, values=(2 * domain.points[:, 1] + 1).reshape(values.shape))
    assert value_of("at(u, 5.5, 3.3)", plane)[0] == pytest.approx(7.6)


@pytest.mark.parametrize(("expression", "reduction"), (dict.fromkeys(AFFINE) | PIECEWISE).items())
def test_a_form_gives_the_quantity_of_every_combination(expression, reduction):
    random, quantity = np.random.default_rng(0), parse_quantity(f"q={expression}", DATA)
    directions, states = random.normal(size=(2, *FRAME.shape)), 9 * random.normal(size=(5, 2))
    form = quantity.form(FRAME, directions, MU)
    rows = form.constants + states @ form.slopes.T
    assert form.reduction == reduction
    assert reduction or rows.shape == (5, 1)
    expected = quantity(FRAME + np.tensordot(states, directions, 1), MU)
    assert getattr(rows, reduction or "sum")(axis=1) == pytest.approx(expected)


@pytest.mark.parametrize(
    "expression",
    [
        "max(mag(U))",
        "max(T) - min(T)",
        "mean(abs(T))",
        "min(abs(T))",
        "1 / mean(T)",
        "mean(T, T>0)",
    ],
)
def test_other_quantities_have_no_form(expression):
    assert parse_quantity(f"q={expression}", DATA).form(FRAME, FRAME[None], MU) is None


@pytest.mark.parametrize("expression", [*VALUES, *AFFINE, *PIECEWISE])
def test_a_bound_holds_for_any_error_within_those_of_the_fields(expression):
    quantity, sizes = parse_quantity(f"q={expression}", DATA), np.array([0.1, 0.2, 0.3, 0.4])
    frames = FRAME + sizes * np.random.default_rng(0).choice([-1, 1], (300, *FRAME.shape))
    worst = np.abs(quantity(frames, MU) - quantity(FRAME[None], MU)).max()
    bound = quantity.error(Bounds(sizes[:, None, None], {}), MU[None]).item()
    if any(each in expression for each in ("^", "T >")):
        assert np.isnan(bound)
    else:
        assert worst - 1e-12 <= bound <= 2 * worst + 1e-12


def test_a_measured_error_serves_however_the_expression_is_spelled():
    measured = {parse_quantity("a=max(mag(U),x<1.0)", DATA).term.text: np.full((1, 1), 0.5)}
    quantity = parse_quantity("b = 2 * max(mag( 'U' ), (x < 1))", DATA)
    assert quantity.error(Bounds(np.ones((4, 1, 1)), measured), MU[None]) == 1


def test_a_quantity_has_a_fields_unit_only_where_that_is_plain():
    data = replace(DATA, units={"T": "K", "U_0": "m/s", "U_1": "m/s"})
    expressions = ("max(T) - at(T, 0)", "max(mag(U))", "mean(T) - 273.15", "integral(T)")
    assert [parse_quantity(f"q={each}", data).unit for each in expressions] == ["K", "m/s", "", ""]
