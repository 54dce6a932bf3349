"""The files behind `rombench predict --points` and `--initial`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems import Domain, InputError, Trajectories, write_dataset
from problems.readers.queries import read_points, read_state

POINTS = [[0.25, 0.5], [1250.75, -1.5], [3.0, 0.125]]
STATE = [[1.0, 0.5], [2.0, 0.0], [3.0, -0.5]]


def run_on(x):
    """Two frames of fields that are linear in x, so the first interpolates to STATE from any x."""
    x = np.array(x)
    first = np.stack([1 + 2 * x, 0.5 - x], axis=1)
    values = np.stack([first, 7 * first])[None]
    return Trajectories(
        np.zeros((1, 0)), np.arange(2.0), values, Domain.grid({"x": x}), (), ("u", "T")
    )


LIKE = run_on([0, 0.5, 1])


def saved(content):
    if isinstance(content, Trajectories):
        write_dataset(path := Path("a.nc"), content)
    elif isinstance(content, str):
        (path := Path("a.csv")).write_bytes(content.encode())
    else:
        np.save(path := Path("a.npy"), content)
    return path


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n0.25,0.5\n1250.75,-1.5\n3,0.125\n",
        "\ufeffProbes\r\n\r\nY [m];X [m]\r\n0,5;0,25\r\n-1,5;1.250,75\r\n;\r\n0,125;3\r\n",
        "0.25 0.5\n1250.75 -1.5\n3 0.125\n",
        "# my probes\n0.25 0.5\n1250.75 -1.5\n3 0.125\n",
        "inlet,0.25,0.5\nfar,1250.75,-1.5\nwall,3,0.125\n",
        "name,y,x\ninlet,0.5,0.25\nfar,-1.5,1250.75\nwall,0.125,3\n",
        '"p","Points:0","Points:1","Points:2"\n9,0.25,0.5,0\n9,1250.75,-1.5,0\n9,3,0.125,0\n',
        np.asfortranarray(POINTS, ">f4"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*text around the table")
def test_points_as_people_save_them(content):
    assert_array_equal(read_points(saved(content), ("x", "y")), POINTS)


@pytest.mark.parametrize(
    "content", ["x\n0.25\n1.5\n", "X\n0,25\n1,5\n", "0.25\n1.5", [0.25, 1.5], run_on([0.25, 1.5])]
)
def test_points_on_a_line(content):
    assert_array_equal(read_points(saved(content), ("x",)), [[0.25], [1.5]])


def test_a_comment_that_names_the_axes_is_a_header():
    assert_array_equal(read_points(saved("# b a\n1 2\n3 4\n"), ("a", "b")), [[2, 1], [4, 3]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("y\n1\n2\n", "a column for each of x"),
        ("y,x\n1,\n2,\n", "a column for each of x"),
        ("x\nn/a\n1\n2\n", "line 2"),
        ("x\n1\n2\n#DIV/0!\n", "line 4"),
        ("#N/A\n1\n2\n", "line 1"),
        ("x\n", "no rows"),
        (np.zeros((3, 2)), r"shape \(3, 2\)"),
        ([0, np.nan], "NaN"),
        ([0, 1j], "complex"),
        (np.array([{}]), "pickled"),
    ],
)
def test_bad_points_are_refused(content, cause):
    path = saved(content)
    with pytest.raises(InputError, match=f"^{path}.*{cause}"):
        read_points(path, ("x",))


@pytest.mark.parametrize(
    "content",
    [
        STATE,
        "1 0.5\n2 0\n3 -0.5\n",
        "T;U\n0,5;1\n0;2\n-0,5;3\n",
        "t,x,u,T (K)\n0,1,3,-0.5\n0,0,1,0.5\n",
        '"u","T","Points:0"\n3,-0.5,1\n1,0.5,0\n2,0,0.5\n',
        run_on([0, 0.2, 0.9, 1]),
        replace(LIKE, values=LIKE.values[..., ::-1], field_names=("T", "u")),
    ],
)
def test_a_state_lands_on_the_models_points_and_fields(content):
    assert_allclose(read_state(saved(content), LIKE), STATE, atol=1e-14)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,u\n0,1\n1,3\n", "a column for each of u, T"),
        ("x,u,T\n0,1,\n1,3,\n", "a column for each of u, T"),
        ("t,x,u,T\n0,0,1,1\n0,1,2,2\n1,0,3,3\n1,1,4,4\n", "several rows for each point"),
        (
            replace(
                LIKE.select([0, 0]), parameters=np.array([[1.0], [2.0]]), parameter_names=("mu",)
            ),
            "single run",
        ),
        (replace(LIKE, domain=Domain.grid({"r": [0, 1, 2]})), "the axes x"),
    ],
)
def test_bad_states_are_refused(content, cause):
    path = saved(content)
    with pytest.raises(InputError, match=f"^{path}.*{cause}"):
        read_state(path, LIKE)


def test_a_table_of_points_on_its_side_is_refused():
    with pytest.raises(InputError, match="a row for each of x, y"):
        read_points(saved("x,0.1,0.2\ny,0.3,0.4\n"), ("x", "y"))


def test_lines_that_give_no_point_are_warned_of():
    with pytest.warns(UserWarning, match="a.csv: left out line 4"):
        read_points(saved("x,y\n1,2\n3,4\nmore to come\n"), ("x", "y"))
