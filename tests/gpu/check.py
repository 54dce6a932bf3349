"""Runs the GPU tests and the speedup study, and packs the records. A repeat does what is left.

It installs nothing, and uses .venv, or else python3 or PYTHON. Without a network, bring what that
lacks as wheels, and put them on PYTHONPATH. Beside pytest, JAX, flax, diffrax, torch and the usual
scientific libraries, these suffice: msgspec, platformdirs, h5netcdf, pylatexenc, neuraloperator,
tensorly and tensorly-torch. In a copy without .git, ROMBENCH_COMMIT must give the commit's hash.
"""

import argparse
import re
import signal
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench.measuring.provenance import code_version, describe_machine, package_versions
from bench.measuring.record_files import read_records
from methods.registry import DEFAULT_METHODS
from problems import get_problem
from problems.device import select_device
from problems.errors import InputError
from problems.registry import DEFAULT_PROBLEMS
from problems.storage.cache import PROJECT, make_key

ROMBENCH = [sys.executable, "-c", "from bench.cli import main; main()"]
# Without the suite's settings, it needs no pytest plug-in, and keeps its fits in the usual cache.
PYTEST = [sys.executable, "-m", "pytest", "--noconftest", "-o", "addopts=", "-q", "-rs"]
GRACE_SECONDS = 10  # for a step to stop after an interrupt
OUT_OF_TIME = 3  # the exit status
PUBLISHED = ("records/*.json", "studies/*.json", "figures/*.png", "table.md")


class Step(NamedTuple):
    command: list[str]
    faults: Callable[[], Iterable[str]] = tuple  # in what it has written


def steps_for(options: argparse.Namespace, machine: str) -> dict[str, Step]:
    """Each problem is a step, so that one is whole before the next begins."""
    study = [*ROMBENCH, "study", "speedup", "--preset", options.preset, "--device", options.device]
    study += ["--out", str(options.out), "--jobs", str(options.jobs)]
    study += [f"--method={method}" for method in options.method or DEFAULT_METHODS]
    return {
        "the GPU tests": Step([*PYTEST, str(Path(__file__).with_name("test_card.py"))]),
        **{
            problem: Step([*study, problem], partial(faults_of, options.out, problem, machine))
            for problem in options.problem or DEFAULT_PROBLEMS
        },
    }


def faults_of(folder: Path, name: str, machine: str) -> Iterator[str]:
    """Yield what a problem's records lack. A run goes on past a solver that fails."""
    problem, results = get_problem(name), read_records(folder)
    rows = [
        each.row
        for each in results.records
        if (each.row.problem, each.row.machine, each.commit)
        == (problem.name, machine, code_version())
    ]
    if not rows:
        yield "it has no records"
    for row in rows:
        if row.status != "ok":
            yield f"{row.method} {row.status}: {row.reason}"
        elif not row.is_bound and row.speedup is None:
            yield f"{row.method} has no speedup"
        elif row.method == "colora-d" and problem.paper_solver() and row.speedup_paper is None:
            yield f"{row.method} lacks the paper's speedup"


def pack(folder: Path, archive: Path) -> None:
    """Write one small file that holds what `results/` would, and no models."""
    archive.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        for path in sorted(path for pattern in PUBLISHED for path in folder.glob(pattern)):
            packed.write(path, path.relative_to(folder))


def run_steps(steps: dict[str, Step], marks: Path, seconds: float) -> int:
    """Run those without a mark, and mark those that succeed. The result is the exit status."""
    deadline, failed = time.monotonic() + seconds, []
    marks.mkdir(parents=True, exist_ok=True)
    for name, (command, faults) in steps.items():
        mark, start = marks / make_key(command), time.monotonic()
        if mark.exists():
            _say(f"{name}: done before")
            continue
        _say(f"{name} ...")
        status = _run_until(command, deadline)
        if status is None:
            _say(f"{name}: out of time; repeat the command to go on")
            return OUT_OF_TIME
        for fault in () if status else faults():
            _say(f"{name}: {fault}")
            status = 1
        _say(f"{name}: {'FAILED' if status else 'done'} in {time.monotonic() - start:.0f} s")
        if status:
            failed.append(name)
        else:
            mark.write_text(f"{name}\n")
    _say(f"failed: {', '.join(failed)}" if failed else "all steps are done")
    return 1 if failed else 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="make gpu-check OPTIONS=...", description=__doc__)
    parser.add_argument("--device", default="gpu", help="cpu makes it a rehearsal")
    parser.add_argument("--out", type=Path, default=Path("runs/gpu-check"))
    parser.add_argument("--problem", action="append", default=[])
    parser.add_argument("--method", action="append", default=[])
    parser.add_argument("--archive", type=Path, help="by default records.zip in that folder")
    parser.add_argument("--preset", default="quick")
    parser.add_argument("--jobs", type=int, default=1, help="more would spoil the fit times")
    parser.add_argument("--minutes", type=float, default=8.5, help="when to stop for now")
    options = parser.parse_args()
    try:
        machine = describe_machine(select_device(options.device))
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
    commit, archive = code_version(), options.archive or options.out / "records.zip"
    if not re.match("[0-9a-f]{40}", commit):
        parser.exit(2, "error: records must name their commit; set ROMBENCH_COMMIT to its hash\n")
    _say(f"{machine}; commit {commit}")
    marks = options.out / "done" / make_key(machine, commit, package_versions(), _sources())
    status = run_steps(steps_for(options, machine), marks, 60 * options.minutes)
    pack(options.out, archive)
    if noisy := sum(bool(each.row.noisy) for each in read_records(options.out).records):
        _say(f"noisy timings: {noisy}; tables say so")
    state = "unfinished" if status else "of uncommitted code" if "+" in commit else "fit to publish"
    _say(f"the records are {state}; they are in {options.out}, and packed in {archive}")
    return status


def _run_until(command: list[str], deadline: float) -> int | None:
    """Its exit status, or None if it had to be interrupted."""
    with subprocess.Popen(command) as process:
        try:
            return process.wait(deadline - time.monotonic())
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGINT)
        try:
            process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
    return None


def _sources() -> list[str]:
    """A step that other code completed does not count."""
    folders = [PROJECT / name for name in ("problems", "methods", "bench", "tests/gpu")]
    paths = sorted(path for folder in folders for path in folder.rglob("*"))
    return [path.read_text(encoding="utf-8") for path in paths if path.suffix in (".py", ".toml")]


def _say(text: str) -> None:
    print(f"gpu-check: {text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(main())
