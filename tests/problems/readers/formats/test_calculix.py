"""CalculiX's .frd, as small files made by hand."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

NUMBERS = [7, 3, 12, 5]
POINTS = np.array([[0, 0, 0], [-1.5, 0, 0], [0, -2, 0], [0, 0, -3]])
T = [0.5, 1.0]
STATE = -np.arange(32.0).reshape(4, 8)


def header(key, form, time=0.0, analysis=1):
    count = 1 if key == "3C" else 4
    return f"{key:>6}{'':6}{time:12.9f}{count:12}{'':20}{analysis:2}{1:5}{'':10}{form:2}\n".encode()


def records(values, form, numbers=NUMBERS):
    if form == 2:
        return b"".join(
            np.int32(n).tobytes() + np.float32(row).tobytes()
            for n, row in zip(numbers, values, strict=True)
        )
    lines = []
    for number, row in zip(numbers, values, strict=True):
        for start in range(0, len(row), 6):
            key = f" -2{'':{5 + 5 * form}}" if start else f" -1{number:{5 + 5 * form}}"
            lines.append(key + "".join(f"{value:12.5E}" for value in row[start : start + 6]))
    return "\n".join([*lines, " -3\n"]).encode()


def result(name, components, values, form, time, numbers=NUMBERS, analysis=1):
    titles = [f" -4  {name:8}{len(components):5}    1"]
    titles += [
        f" -5  {own:8}    1    2    0    0{'    1ALL' * (own == 'ALL')}" for own in components
    ]
    start = b"    1PSTEP\n" + header("100C", form, time, analysis)
    return start + "\n".join([*titles, ""]).encode() + records(values, form, numbers)


def frd(form=1, analysis=1):
    digits = 5 + 5 * form
    cell = f" -1{1:{digits}}    3    0    1\n -2{''.join(f'{n:{digits}}' for n in NUMBERS)}\n -3\n"
    raw = b"    1C\n" + header("2C", form) + records(POINTS, form) + header("3C", form)
    raw += np.int32([1, 3, 0, 1, *NUMBERS]).tobytes() if form == 2 else cell.encode()
    for t in T:
        raw += result("NDTEMP", ["T"], t * STATE[::-1, :1], form, t, NUMBERS[::-1], analysis)
        raw += result("DISP", ["D1", "D2", "D3", "ALL"], t * POINTS, form, t)
        raw += result("SDV", [f"SDV{k}" for k in range(8)], t * STATE, form, t)
        raw += result("ERROR", ["STR(%)"], t * STATE[:, :1], form, t)
    return raw + b" 9999\n"


@pytest.mark.parametrize("form", ["short", "long", "binary", "windows"])
def test_every_form_beside_an_empty_printout(load, form):
    raw = frd({"short": 0, "binary": 2}.get(form, 1))
    if form == "windows":
        raw = re.sub(rb"(?: |(-))(\d\.\d{5}E[-+])", rb"\1\g<2>0", raw).replace(b"\n", b"\r\n")
    Path("job.frd").write_bytes(raw)
    Path("job.dat").touch()
    data = load()
    assert data.field_names[:5] == ("NDTEMP", "DISP_D1", "DISP_D2", "DISP_D3", "SDV_SDV0")
    assert_array_equal(data.times, T)
    assert_array_equal(data.domain.points, POINTS)
    assert_array_equal(data.values[0], np.multiply.outer(T, np.c_[STATE[:, 0], POINTS, STATE]))
    assert_allclose(data.domain.weights, 1.5 / 4)
    assert "left out ERROR" in load.summary


@pytest.mark.parametrize("form", [1, 2])
@pytest.mark.parametrize("cut", [6, 20])
def test_a_job_that_did_not_finish(refusal, form, cut):
    Path("job.frd").write_bytes(frd(form)[:-cut])
    assert "the job did not finish" in refusal()


def test_eigenmodes_are_no_frames(refusal):
    Path("job.frd").write_bytes(frd(analysis=2))
    assert "eigenmodes" in refusal()


def test_a_uniform_stress_stays_a_field(load):
    for force in (100, 250):
        stress = result("STRESS", ["SXX"], np.full((4, 1), force / 25), 1, 1.0)
        moved = result("DISP", ["D1", "D2", "D3"], force * POINTS, 1, 1.0)
        Path(f"F{force}.frd").write_bytes(
            frd().split(b"    1PSTEP")[0] + stress + moved + b" 9999\n"
        )
    data = load()
    assert (data.parameter_names, data.field_names[0]) == (("F",), "STRESS")
    assert_array_equal(data.values[:, 0, :, 0], [[4] * 4, [10] * 4])


@pytest.mark.parametrize("steps", [1, 2])
def test_an_amplitude_that_differs_is_an_input_if_it_follows_the_jobs_time(readings, steps):
    for peak in (2, 4):
        (job := Path(f"h={peak}/job.inp")).parent.mkdir()
        job.with_suffix(".frd").write_bytes(frd())
        job.write_text("** *STEP\n*Include, input=load.inc\n" + steps * "*STEP\n*END STEP\n")
        job.with_name("load.inc").write_text(f"*Amplitude, name=load\n0., 0., .8,\n{peak}.D0\n")
    if steps == 1:
        data = readings()["--inputs LOAD"]
        assert_allclose([own.at([0.4, 1]).ravel() for own in data.inputs], [[1, 2], [2, 4]])
    else:
        assert not any(data.inputs for data in readings().values())
        assert "differ in amplitude_LOAD" in readings.cause
