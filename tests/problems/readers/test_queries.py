"""The files behind `rombench predict --points`, `--initial` and `--input`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems import Domain, InputError, Trajectories, write_dataset
from problems.readers.queries import read_points, read_signal, read_state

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


SI = {"time": "s", "power": "W", "T": "K"}


@pytest.mark.parametrize(
    "content",
    [
        "t,power,T\n0,500,300\n90,1250.5,310\n",
        "\ufeffLoads\r\n\r\nT [°C];Zeit [min];POWER [kW]\r\n26,85;0;0,5\r\n36,85;1,5;1,2505\r\n",
        "time\tpower\tT\nms\tW\tK\n0\t500\t300\n9e4\t1250.5\t310\n",
        "# time power T\n0 500 300\n90 1250.5 310\n90 1250.5 310\n",
        "0,500,300\n90,1250.5,310\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*text around the table")
def test_a_signal_in_any_dialect_and_unit(content):
    signal = read_signal(saved(content), ["power", "T"], "step", SI)
    assert (signal.names, signal.hold) == (("power", "T"), "step")
    assert_allclose(np.c_[signal.times, signal.values], [[0, 500, 300], [90, 1250.5, 310]])


@pytest.mark.parametrize("hold", [None, "step"])
def test_a_time_that_comes_twice_is_a_jump_between_lines(hold):
    signal = read_signal(saved("t,power\n0,9\n0,0\n2,4\n2,1\n4,1\n"), ["power"], hold)
    assert_allclose(signal.at([0, 1, 2, 3]).ravel(), [0, 2, 1, 1])
    assert_allclose(signal.means(np.array([0, 2, 4])).ravel(), [2, 1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,load\n0,1\n1,2\n", "columns t, load; expected a column for each of t, power"),
        ("x,power\n0,1\n1,2\n", "expected a column for each of time, power"),
        ("t,power\n0,1\n2,2\n1,2\n", "must increase, but 1 follows 2"),
        ("t,power\n0,1\n1,2\n1,3\n1,4\n", "1 comes 3 times"),
        ("t,power\n0,1\n1,nan\n2,1\n", "line 3, column 2"),
        ("t,power\n0,1\n", "one time only"),
        ("t,power [V]\n0,1\n1,2\n", "power is in V, which cannot be converted"),
        ("t [ms],power\n0,1\n1,2\n", "time is in ms, but the model states no unit"),
        ("t,power\n0,1\n1,2\n", "between its samples; --hold"),
    ],
)
def test_a_faulty_signal(content, cause):
    with pytest.raises(InputError, match=f"a.csv: .*{cause}"):
        read_signal(saved(content), ["power"], None, {"power": "W"})


def test_a_unit_that_the_model_lacks_is_judged_by_the_training_signals():
    known = [read_signal(saved("t,power\n0,100\n1,900\n"), ["power"], "step")]
    signal = read_signal(saved("t [s],power [W]\n0,500\n50,700\n"), ["power"], "step", {}, known)
    assert signal.values.ravel().tolist() == [500, 700]
    with pytest.raises(InputError, match="power is in kW"):
        read_signal(saved("t,power [kW]\n0,0.5\n5,0.7\n"), ["power"], "step", {}, known)
