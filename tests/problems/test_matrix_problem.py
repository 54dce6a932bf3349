"""A MATLAB file of matrices as a problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from problems import InputError, get_problem, matrices
from problems.matrix_problem import frame_times
from problems.readers.system_file import read_matrices
from problems.signals import Signal
from problems.solvers.linear_response import Diagonalised, Pade
from tests.problems.system_files import chain, oracle, plate, response, saved, saved_as_v73

CHAIN = chain(3)
WHOLE = {"A": [[-3, 1, 0], [0, -2, 1], [1, 0, -4]], "B": [[1], [0], [2]], "C": [[0, 1, 1]]}
NO_PARAMETERS = np.zeros((1, 0))


def dense(system):
    return [sparse.csc_array(getattr(system, name)).toarray() for name in "ABCDE"]


def solved(problem, solver, signal, times):
    return solver.solve(NO_PARAMETERS, times, problem.domain, [signal])[0, :, 0]


def miss(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@settings(max_examples=30, deadline=None)
@given(
    save=st.sampled_from([saved, saved_as_v73]),
    case=st.sampled_from([str.upper, str.lower]),
    kinds=st.lists(st.sampled_from([np.array, sparse.csc_array]), min_size=3, max_size=3),
    dtype=st.sampled_from(["f8", "f4", "i2", "i8"]),
    vectors=st.sampled_from([np.array, np.transpose]),
    more=st.sampled_from([{}, {"D": 0}, {"D": [], "E": []}, {"E": np.eye(3, dtype="u1"), "Ts": 0}]),
    in_struct=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_matrices(
    tmp_path_factory, save, case, kinds, dtype, vectors, more, in_struct
):
    arrays = {name: np.array(each, dtype) for name, each in WHOLE.items()}
    arrays |= {name: vectors(arrays[name]) for name in "BC"}
    variables = {name: kind(arrays[name]) for name, kind in zip("ABC", kinds, strict=True)}
    variables = {case(name): each for name, each in (variables | more).items()}
    path = save(
        tmp_path_factory.mktemp("mat") / "a.mat", {"sys": variables} if in_struct else variables
    )
    wanted = [*WHOLE.values(), [[0]], np.eye(3)]
    for found, each in zip(dense(read_matrices(path)), wanted, strict=True):
        np.testing.assert_array_equal(found, np.array(each, float), strict=True)


@pytest.mark.parametrize("save", [saved, saved_as_v73])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": -CHAIN["A"]}, r"not stable: it has a pole at \d"),
        ({"A": np.diag(-np.arange(6.0))}, "not stable: it has a pole at 0$"),
        ({"E": np.diag(np.arange(6.0))}, "singular mass matrix"),
        ({"E": np.add.outer(np.arange(6) / 7, np.arange(6) / 3)}, "singular mass matrix"),
        ({"A": CHAIN["A"][:, :5]}, "A is 6 by 5"),
        ({"B": CHAIN["B"].T}, "B is 2 by 6"),
        ({"D": 1.0}, "D is 1 by 1"),
        ({"C": np.ones((501, 6)), "D": 0}, "the most is 500"),
        ({"C": np.nan * CHAIN["C"]}, "C holds NaN"),
        ({"B": 1j * CHAIN["B"]}, "B is complex"),
        ({"B": 0 * CHAIN["B"]}, "no input reaches"),
        ({"Ts": 0.1}, "continuous time"),
        ({"M": CHAIN["E"], "E": []}, "call it E"),
        ({"other": CHAIN}, "may each be A"),
        ({"A": np.ones((2, 3, 4))}, "rombench import"),
    ],
)
def test_a_faulty_system_is_refused_with_the_cause(tmp_path, save, change, message):
    with pytest.raises(InputError, match=message):
        get_problem(save(tmp_path / "a.mat", CHAIN | change))


@pytest.mark.parametrize("save", [saved, saved_as_v73])
def test_snapshots_and_damaged_files_are_refused(tmp_path, save):
    with pytest.raises(InputError, match=r"lacks A, B, C.*`rombench import`"):
        get_problem(save(tmp_path / "a.mat", {"u": np.ones((4, 5, 6)), "t": np.arange(5.0)}))
    path = save(tmp_path / "a.MAT", CHAIN)
    whole = path.read_bytes()
    for size in (0, 60, 130, len(whole) - 30):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged"):
            get_problem(path)


def test_a_large_system_is_refused_by_its_slowest_poles(tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "DENSE_UP_TO", 10)
    system = plate(6)
    insulated = system["A"] - sparse.diags_array(system["A"].sum(axis=1))
    for dynamics, message in ((-system["A"], r"pole at \d\d"), (insulated, "pole at 0$")):
        with pytest.raises(InputError, match=message):
            get_problem(saved(tmp_path / "a.mat", system | {"A": dynamics}))


def test_the_dataset_is_the_response_and_follows_the_file(tmp_path):
    problem = get_problem(saved(tmp_path / "chain.mat", CHAIN))
    data = problem.trajectories()
    assert (problem.name, data.field_names, data.input_names) == (
        "chain",
        ("y1", "y2"),
        ("u1", "u2"),
    )
    assert len(problem.default_split(data).test_runs) == 16 and data.reference_error < 2e-7
    assert len({len(signal.times) for signal in data.inputs}) == 4
    for run in (0, 9, 10, 23):
        wanted = response(oracle(CHAIN), data.inputs[run], data.times)
        assert miss(data.values[run, :, 0], wanted) < 1e-6
    doubled = saved(tmp_path / "chain.mat", CHAIN | {"C": 2 * CHAIN["C"], "D": 2 * CHAIN["D"]})
    assert miss(get_problem(doubled).trajectories().values, 2 * data.values) < 1e-6


@pytest.mark.parametrize(("degree", "step"), [(1, 2e-4), (2, 4e-3), (4, 2e-2)])
def test_a_pade_solver_has_its_order_under_a_ramp(tmp_path, degree, step):
    problem, times = get_problem(saved(tmp_path / "a.mat", CHAIN)), step * np.arange(9)
    signal = Signal(("u1", "u2"), times[[0, 3, -1]], [[1, 0], [-1, 1], [0, 0.5]], "linear")
    wanted = response(oracle(CHAIN), signal, times)
    coarse, fine = (
        miss(solved(problem, Pade(problem.matrices, degree, count), signal, times), wanted)
        for count in (1, 2)
    )
    assert np.log2(coarse / fine) == pytest.approx(2 * degree - 1, abs=0.2)


def test_every_solver_takes_corners_between_the_frames(tmp_path):
    problem, fine = get_problem(saved(tmp_path / "a.mat", CHAIN)), 0.01 * np.arange(31)
    signal = Signal(("u1", "u2"), fine[[0, 4, 11, 30]], [[1, 0], [-1, 1], [0, 1], [0, 1]], "step")
    wanted = response(oracle(CHAIN), signal, fine)[5::5]
    for ladder in problem.ladders():
        assert miss(solved(problem, ladder[-1], signal, fine[5::5]), wanted) < 1e-8


def test_a_large_system_gets_the_same_frames_and_a_converged_solver(tmp_path, monkeypatch):
    path = saved(tmp_path / "a.mat", plate(12))
    times = get_problem(path).times
    monkeypatch.setattr(matrices, "DENSE_UP_TO", 10)
    problem = get_problem(path)
    np.testing.assert_allclose(problem.times, times)
    signal = problem.signal(0, times)
    wanted = response(oracle(plate(12)), signal, times[:50])
    assert isinstance(problem.solver(), Pade)
    assert miss(solved(problem, problem.solver(), signal, times[:50]), wanted) < 1e-6


def test_a_run_outlasts_a_delay_that_no_pole_shows(tmp_path):
    size = 150  # stages with a time constant of 1 each
    line = {"A": np.eye(size, k=-1) - np.eye(size), "B": np.eye(size, 1), "C": np.eye(size)[-1]}
    problem = get_problem(saved(tmp_path / "a.mat", line))
    assert problem.times[-1] > size and not isinstance(problem.solver(), Diagonalised)


def test_the_frames_ignore_a_pole_that_no_output_sees(tmp_path):
    system = {"A": np.diag([-1e-6, -2, -1e7]), "B": np.ones(3), "C": [1e-12, 1, 1]}
    assert get_problem(saved(tmp_path / "a.mat", system)).times[-1] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("poles", "step", "frames"),
    [
        ([-1], 0.015, 201),
        ([-1, -100], 0.0075, 401),
        ([-1, -1e6], 0.003, 1001),
        ([-1, -1 + 1500j], 0.0005, 1001),
    ],
)
def test_frames_resolve_the_poles_and_never_alias_one(poles, step, frames):
    np.testing.assert_allclose(frame_times(np.array(poles)), step * np.arange(frames))
