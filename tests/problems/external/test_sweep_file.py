import re
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from problems import InputError, get_problem
from problems.external.sweep_file import EXAMPLES, Sweep
from tests.tiny_sweep import TinySweep, exact

STORED = Path(__file__).parents[2] / "data" / "sweep-v1"


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    return TinySweep(tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("quantities", "quantites", "unknown key `quantites`; the keys are template, command"),
        ('results = "out.csv"', "", "lacks the key `results`"),
        ("log = true", "logarithmic = true", "parameter rate: unknown key `logarithmic`"),
        ("low = 1,", "low = 9,", "parameter power: low and high must be finite"),
        ("high = 9", "high = inf", "must be finite"),
        ("low = 0.2", "low = 0", "must be positive"),
        ("low = 1,", 'low = "1",', "Expected `float`"),
        ("low = 0.2", "low = 0,2", "not valid TOML"),
        ("rate =", "rat =", "solve.py, line 3: {{rate}} is no parameter or setting"),
        ("[settings]", "h = { low = 1, high = 2 }\n[settings]", "h is never used"),
        ("[settings]", "time = { low = 1, high = 2 }\n[settings]", "cannot be called time"),
        ("cells = 8", "cells = 8\npower = 1", "cannot be called power"),
        ("cells = 8", "cells = 8\nsteps = 1", "steps is never used"),
        ("cells = 8", "cells = 8\n[[ladder]]\ncell = 4", "has cell, which is not under [settings]"),
        ("cells = 8", "cells = 8\n[[ladder]]\ncells = 8", "must differ"),
        ("cells = 8", "cells = 8\n[import]\nfeilds = 'T'", "[import]: unknown key `feilds`"),
        ("cells = 8", "cells = 8\n[import]\nparameters = 'a'", "unknown key `parameters`"),
        ("cells = 8", "cells = 8\n[import]\nsteady = 'no'", "[import] steady: Expected `bool`"),
        ('"solve.py"', '"{{ script }}"', "the command, line 3: {{ script }} is no parameter"),
        ("command = [", 'command = ["../solver", ', "put its program there"),
        ("command = [", 'command = "python solve.py"\n#', "Expected `array`, got `str`"),
        ('"case"', '"."', "this file must lie outside it"),
        ('"case"', '"gone"', "must be a folder"),
        ('"out.csv"', '"../out.csv"', "within a run's copy"),
        ('"out.csv"', '"*.py"', "solve.py would count among each run's results"),
        ("peak=max(T)", "max(T)", "NAME="),
        ('"peak=max(T)"', '"peak=max(T)", "peak=min(T)"', "two quantities are called peak"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(sweep, old, new, message):
    sweep.edit(old, new)
    with pytest.raises(InputError, match=f"rod.toml: .*{re.escape(message)}"):
        get_problem(sweep.path).trajectories()
    assert not sweep.calls and not sweep.path.with_suffix(".runs").exists()


def test_a_missing_program_is_named(sweep):
    sweep.edit("command = [", 'command = ["solve.py", ')
    with pytest.raises(InputError, match=r"no program called solve\.py .* write \./solve\.py"):
        get_problem(sweep.path).trajectories()
    sweep.edit('["solve.py"', '["./solve.py"')
    with pytest.raises(InputError, match="is not executable"):
        get_problem(sweep.path).trajectories()


def test_a_file_as_windows_saves_it(sweep):
    clean = Sweep.open(sweep.path)
    sweep.path.write_bytes(b"\xef\xbb\xbf" + sweep.path.read_bytes().replace(b"\n", b"\r\n"))
    assert Sweep.open(sweep.path) == clean


def test_a_missing_file_points_to_the_examples(tmp_path):
    with pytest.raises(InputError, match=re.escape(str(EXAMPLES))):
        get_problem(tmp_path / "plate.toml")
    assert all(Sweep.open(EXAMPLES / name).ladder for name in ("plate.toml", "cavity.toml"))


def test_the_command_gets_its_words_without_a_shell(sweep):
    (sweep.template / "solve.py").write_text(
        "import sys\nopen('words', 'w').write(repr(sys.argv[1:]))\n"
        "open('out.csv', 'w').write('x,T\\n0,{{ power }}\\n1,{{ cells }}\\n2,3')"
    )
    sweep.edit('"solve.py"', '"solve.py", "--rate={{ rate }}", "$HOME; *", ">", "a b"')
    problem = get_problem(sweep.path)
    run = problem.solve({"power": 2, "rate": 0.5}, problem.solver())
    assert run.steady and run.values.ravel().tolist() == [2, 8, 3]
    [words] = sweep.path.parent.rglob("words")
    assert words.read_text() == repr(["--rate=0.5", "$HOME; *", ">", "a b"])


def test_frames_in_files_of_their_own(sweep):
    """Nothing is read from the names of the runs' folders, and an open reading gets its line."""
    (sweep.template / "solve.py").write_text(
        "for k in (10, 20, 35):\n    open(f'T{k}.csv', 'w').write("
        "f'x,T\\n0,{{ power }}\\n1,{k * {{ rate }}}\\n2,{{ cells }}')"
    )
    sweep.edit("out.csv", "T*.csv")
    problem = get_problem(sweep.path)
    with pytest.raises(InputError, match="every run has failed"):
        problem.solve([2, 0.5], problem.solver())
    [failure] = problem.results.failures.values()
    sweep.add(
        "[import]\n" + re.search(r"is the time, add under \[import\]: (.*)", failure.reason)[1]
    )
    data = get_problem(sweep.path).trajectories()
    assert data.times.tolist() == [10, 20, 35] and len(data.values) == 17
    assert_allclose(data.values[:, :, 1, 0], data.parameters[:, [1]] * data.times)


def test_a_store_of_format_1_opens_and_repeats_nothing(tmp_path):
    """Its command cannot run. So this also pins the keys, and the points of the design."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    problem = get_problem(tmp_path / "rod.toml")
    data = problem.trajectories()
    assert sorted(problem.store.sweep.box.design(2)) == list(map(tuple, data.parameters))
    assert_allclose(data.values, exact(data))

    (tmp_path / "rod.runs" / "format.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2 is newer"):
        get_problem(tmp_path / "rod.toml")
