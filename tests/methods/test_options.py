from dataclasses import dataclass
from itertools import product
from typing import Annotated, Literal

import numpy as np
import pytest
from msgspec import Meta

from bench import make_method
from bench.planning.specs import PRESETS, describe_options
from bench.running.memory_check import reason_to_decline
from methods import Method, Search
from methods.conformance.tiny_problems import cases
from methods.options import Count, Positive, options_of
from methods.registry import METHODS
from problems import InputError
from problems.registry import PROBLEMS


@dataclass(frozen=True)
class Declared(Method):
    rank: Annotated[Count, Meta(le=8), Search(2, 4)] | None = None
    rate: Annotated[Positive | None, Search(0.1, 1, log=True)] = 1
    kind: Literal["a", "b"] = "a"
    free: int = 0

    def fit(self, data, equation, context):
        raise NotImplementedError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"rank": 0},
            "rank is 0; it must be a whole number that is at least 1 and at most 8, or none",
        ),
        ({"rank": 9}, "rank is 9"),
        ({"rank": 2.5}, "rank is 2.5"),
        ({"rate": 0}, "rate is 0; it must be a number that is above 0"),
        ({"rate": np.inf}, "rate is inf"),
        ({"rate": np.nan}, "rate is nan"),
        ({"kind": "c"}, "kind is 'c'; it must be a or b"),
    ],
)
def test_a_value_outside_the_declared_range_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Declared(**options)


def test_numpy_numbers_pass_and_an_undeclared_option_takes_anything():
    assert Declared(np.int64(8), np.float32(0.5), free=-1.5).rank == 8


def test_a_new_default_keeps_the_ranges():
    @dataclass(frozen=True)
    class Derived(Declared):
        rank: int = 3

    assert options_of(Derived)["rank"].search == Search(2, 4)
    with pytest.raises(InputError, match="at most 8"):
        Derived(9)


@pytest.mark.parametrize("name", METHODS.entries())
def test_the_ends_of_each_range_to_search_are_allowed(name):
    for option in options_of(type(make_method(name))).values():
        if option.search and option.search.low is not None:
            assert option.search.low < option.search.high
            assert option.search.low > 0 or not option.search.log
            option.check(option.search.low)
            option.check(option.search.high)


def declaring(**attributes):
    return type("Declaring", (Declared,), attributes)()


def test_a_method_that_declares_nothing_takes_all_data_without_inputs():
    for case in cases():
        assert bool(Declared().decline(case.data, None)) == bool(case.data.inputs)


@pytest.mark.parametrize(
    ("attributes", "is_refused"),
    [
        ({"takes": {"steady"}}, lambda case: case.data.free_starts),
        ({"takes": {"free_starts"}}, lambda case: case.data.steady),
        ({"needs": {"two_frames"}}, lambda case: case.data.steady),
        ({"needs": {"grid"}}, lambda case: not case.data.domain.is_uniform),
        ({"needs": {"equation"}}, lambda case: case.equation is None),
    ],
)
def test_the_harness_refuses_what_is_declared_whatever_decline_says(attributes, is_refused):
    plain, own = declaring(**attributes), declaring(**attributes, decline=lambda *_: None)
    assert {bool(is_refused(case)) for case in cases()} == {True, False}
    for case in cases():
        reason = plain.decline(case.data, case.equation)
        assert (reason is not None) == bool(is_refused(case) or case.data.inputs)
        assert reason_to_decline(own, case.data, case.equation) == reason


def test_a_single_frame_is_not_two():
    data = next(iter(cases())).data.select(frames=[0])
    assert "single frame" in declaring(needs={"two_frames"}).decline(data, None)


def test_taking_a_system_asks_for_it_and_an_unknown_word_is_refused():
    assert declaring(takes={"system"}).uses_system and not Declared.uses_system
    with pytest.raises(InputError, match="give a set of: equation, grid"):
        declaring(needs={"mesh"})


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_gives_allowed_values(preset):
    for name, problem in product(METHODS.entries(), PROBLEMS.entries()):
        method = make_method(name, preset, problem)
        assert getattr(method, "positions", "") is not None  # `none` is one of its words


def test_the_options_are_described_from_their_declarations():
    assert list(describe_options("opinf")) == [
        "rank=none: a whole number that is at least 1, or none; worth tuning from 2 to 256",
        "penalty=none: a number that is above 0, or none; worth tuning from 1e-08 to 0.1",
        "logarithmic=false: true or false; worth tuning",
    ]
