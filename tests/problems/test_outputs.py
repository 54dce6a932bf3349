import pickle

import numpy as np
import pytest

from problems import Domain, InputError, Output, Trajectories
from problems.outputs import parse_quantity

DOMAIN = Domain.grid({"x": [0.0, 1.0, 4.0]})  # whose weights are 0.5, 2 and 1.5
FRAMES = np.array([[[9.0, 2.0], [9.0, -1.0], [9.0, 4.0]]])
DATA = Trajectories(np.ones((1, 1)), np.zeros(1), FRAMES[None], DOMAIN, ("mu",), ("u", "T (K)"))


@pytest.mark.parametrize(
    ("reduction", "expected"), [("max", 4), ("min", -1), ("integral", 5), ("mean", 1.25)]
)
def test_a_quantity_has_the_value_worked_out_by_hand(reduction, expected):
    output = pickle.loads(pickle.dumps(parse_quantity(f"my q = {reduction}(T (K))", DATA)))
    assert output.name == "my q"
    assert output(FRAMES, DATA.parameters[0]).tolist() == [expected]


@pytest.mark.parametrize("text", ["max(u)", " =max(u)", "q=", "at(u, x=1)", "max(u, x <= 1)"])
def test_a_quantity_without_a_name_or_an_expression_is_refused(text):
    with pytest.raises(InputError, match="NAME=EXPRESSION"):
        parse_quantity(text, DATA)


def test_an_unknown_field_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'v'; the fields are u, T \(K\)"):
        parse_quantity("q=max(v)", DATA)


def test_an_output_must_give_a_number_for_each_frame():
    with pytest.raises(InputError, match="output q has shape"):
        Output("q", lambda frames, parameters: frames.max())(FRAMES, DATA.parameters[0])
