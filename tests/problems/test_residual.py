"""An equation that is lent to data is checked against it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from problems import Dataset, Domain, InputError, Trajectories, get_problem, write_dataset
from problems.equation import Equation
from problems.readers import ImportOptions, import_files
from problems.registry import get_equation

ADVECTION = get_equation("advection")
TRANSPORT = Equation(
    "transport",
    ("x",),
    ("u",),
    ("speed", "nu"),
    lambda u, x, mu, d: [mu[1] * d(u[0], "x", 2) - mu[0] * d(u[0], "x")],
)
REFUSAL = "does not solve the equation"


def circle(count):
    return Domain.box({"x": (0, 2 * np.pi)}, count)


def waves(speed, nu=0.0, domain=None, frames=21, noise=0.0, names=("speed",)):
    """An exact solution of TRANSPORT, in float32."""
    domain, times = domain or circle(32), np.linspace(0, 1, frames)
    x, t = domain.points[:, 0], times[:, None]
    u = sum(np.exp(-nu * k**2 * t) * np.sin(k * (x - speed * t) + k) / k for k in (1, 2))
    u += noise * np.random.default_rng(0).standard_normal(u.shape)
    parameters = np.array([[speed, nu][: len(names)]])
    return Trajectories(parameters, times, np.float32(u[None, ..., None]), domain, names, ("u",))


KINDS = {
    "fine": {},
    "two frames": {"frames": 2},
    "noisy, with many frames": {"frames": 1001, "noise": 0.02},
    "between walls": {"domain": Domain.grid({"x": np.linspace(0, 6, 64)})},
    "scattered": {"domain": Domain.scattered(np.random.default_rng(0).uniform(0, 6, 200), "x")},
    "a hundred thousand points": {"domain": circle(10**5), "frames": 3},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_right_equation_passes_and_a_wrong_one_is_refused(kind):
    carried = waves(1.5, **KINDS[kind])
    assert Dataset("carried", carried, ADVECTION).equation is ADVECTION
    heated = replace(waves(0, 1.5, **KINDS[kind]), parameters=carried.parameters)
    with pytest.raises(InputError, match=f"{REFUSAL} advection: at speed = 1.5"):
        Dataset("heated", heated, ADVECTION)


@pytest.mark.parametrize(
    "kind",
    [
        {"speed": 2 * np.pi, "frames": 2},  # whose frames are the same
        {"speed": 40, "frames": 3, "domain": circle(8)},
        {"speed": 1e-4, "noise": 0.05},
        {"speed": 9, "frames": 2, "domain": Domain.grid({"x": np.linspace(0, 6, 64)})},
    ],
)
def test_data_that_cannot_tell_passes(kind):
    assert Dataset("coarse", waves(**kind), ADVECTION).equation is ADVECTION


@pytest.mark.parametrize(
    ("parameters", "time_unit"),
    [((0.1, 1.5), 1), ((3, 0.1), 1), ((1.5, 1000), 1), ((1.5, 0.1), 1000), ((1.5, 0.1), 1 / 60)],
)
def test_a_wrong_order_or_unit_is_refused(parameters, time_unit):
    data = waves(1.5, 0.1, names=("a", "b"))
    Dataset("right", data, TRANSPORT)
    wrong = replace(data, parameters=np.array([parameters]), times=time_unit * data.times)
    with pytest.raises(InputError, match=REFUSAL):
        Dataset("wrong", wrong, TRANSPORT)


def test_an_import_and_a_stored_dataset_are_checked_in_their_last_run_too(tmp_path):
    runs = [waves(0.5), waves(1), waves(1.5), replace(waves(-2), parameters=np.array([[2.0]]))]
    write_dataset(tmp_path / "right.nc", runs[:3])
    write_dataset(tmp_path / "wrong.nc", runs, equation="advection")
    options = ImportOptions(equation="advection")
    import_files(tmp_path / "right.nc", tmp_path / "a.nc", options)
    assert Dataset.open(tmp_path / "a.nc").equation.name == "advection"
    with pytest.raises(InputError, match=f"{REFUSAL} advection: at speed = 2"):
        import_files(tmp_path / "wrong.nc", tmp_path / "b.nc", options)
    assert not (tmp_path / "b.nc").exists()
    with pytest.raises(InputError, match=REFUSAL):
        Dataset.open(tmp_path / "wrong.nc")


@cache
def detonation():
    problem = get_problem("rde")
    return problem.solve([2.5], problem.solver(256))


@pytest.mark.parametrize(("frames", "points"), [(1, 2), (10, 4), (50, 16)])
def test_a_thinned_run_of_a_nonlinear_problem_passes(frames, points):
    data, equation = detonation(), get_problem("rde").equation
    values, domain = data.values[:, ::frames, ::points], circle(data.domain.size // points)
    thinned = replace(data, times=data.times[::frames], values=values, domain=domain)
    assert Dataset("thinned", thinned, equation).equation is equation
    if frames == 1:
        with pytest.raises(InputError, match=REFUSAL):
            Dataset("swapped", replace(thinned, values=values[..., ::-1]), equation)
