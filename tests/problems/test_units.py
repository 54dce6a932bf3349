import numpy as np
import pytest

from problems import InputError
from problems.units import in_unit


def converted(value, given, wanted, *known):
    return in_unit(np.array([value], float), given, wanted, np.array(known, float))[0]


@pytest.mark.parametrize(
    ("value", "given", "wanted", "expected"),
    [
        (1.5, "kW", "W", 1500),
        (76.85, "°C", "K", 350),
        (212, "deg F", "degC", 100),
        (2, "bar", "Pa", 2e5),
        (3, "mW", "MW", 3e-9),
        (36, "km/h", "m s-1", 10),
        (1, "cm2/s", "m²/s", 1e-4),
        (2, "kW/m2K", "W/m2K", 2000),
        (5, "%", "1", 0.05),
        (7, "widgets", "widgets", 7),
        (7, None, "W", 7),
        (7, "MM", "mm", 7),
        (7, "MW", "mW", 7e9),
    ],
)
def test_numbers_come_in_the_datasets_unit(value, given, wanted, expected):
    assert converted(value, given, wanted, expected / 2, expected) == expected


@pytest.mark.parametrize(
    ("given", "wanted"), [("kg", "W"), ("C", "K"), ("rpm", "Hz"), ("deg", "1"), ("sccm", "slm")]
)
def test_a_unit_of_another_kind_is_refused(given, wanted):
    with pytest.raises(InputError, match=f"in {given}, which cannot be converted"):
        converted(1, given, wanted, 0, 2)


def test_degrees_that_suit_only_as_a_difference_are_refused():
    with pytest.raises(InputError, match="a difference"):
        converted(10, "degC", "K", 5, 20)


@pytest.mark.parametrize(
    ("value", "given", "known"),
    [(30, "W", (10, 50)), (55, "W", (10, 50)), (20, "mm", (0, 50)), (30, "deg", (0, 90))],
)
def test_without_a_unit_in_the_dataset_numbers_that_suit_it_are_taken(value, given, known):
    assert converted(value, given, None, *known) == value


@pytest.mark.parametrize(
    ("value", "given", "known"),
    [
        (1.5, "kW", (1, 2000)),
        (1500, "W", (1, 2)),
        (0.02, "m", (0, 50)),
        (40, "degC", (300, 350)),
        (40, "degC", (20, 400)),
    ],
)
def test_without_a_unit_in_the_dataset_doubtful_numbers_are_refused(value, given, known):
    with pytest.raises(InputError, match="the dataset states no unit"):
        converted(value, given, None, *known)
