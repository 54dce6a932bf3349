"""Runs the GPU tests and the quick comparison. Repeated, it does only the steps that are left."""

import argparse
import signal
import subprocess
import sys
import time
from pathlib import Path

from bench.measuring.provenance import describe_machine, package_versions
from problems.device import cores, select_device
from problems.errors import InputError
from problems.registry import DEFAULT_PROBLEMS
from problems.storage.cache import PROJECT, make_key

ROMBENCH = [sys.executable, "-c", "from bench.cli import main; main()"]
# Without the suite's settings, it needs no pytest plug-in, and keeps its fits in the usual cache.
PYTEST = [sys.executable, "-m", "pytest", "--noconftest", "-o", "addopts=", "-q", "-rs"]
GRACE_SECONDS = 10  # for a step to stop after an interrupt
OUT_OF_TIME = 3  # the exit status

Steps = dict[str, list[str]]  # each step's name and command


def steps_for(options: argparse.Namespace) -> Steps:
    """Fits run side by side. Then each problem is timed in a step of its own."""
    problems = options.problem or DEFAULT_PROBLEMS
    run = [*ROMBENCH, "run", "--preset", "quick", "--device", options.device]
    run += ["--out", str(options.out), *(f"--method={method}" for method in options.method)]
    return {
        "the GPU tests": [*PYTEST, str(Path(__file__).with_name("test_card.py"))],
        "the fits": [*run, *problems, "--errors-only", "--jobs", str(options.jobs)],
        **{f"the timings of {problem}": [*run, problem] for problem in problems},
    }


def run_steps(steps: Steps, marks: Path, seconds: float) -> int:
    """Run those without a mark, and mark those that succeed. The result is the exit status."""
    deadline, failed = time.monotonic() + seconds, []
    marks.mkdir(parents=True, exist_ok=True)
    for name, command in steps.items():
        mark, start = marks / make_key(command), time.monotonic()
        if mark.exists():
            _say(f"{name}: done before")
            continue
        _say(f"{name} ...")
        status = _run_until(command, deadline)
        if status is None:
            _say(f"{name}: out of time; repeat the command to go on")
            return OUT_OF_TIME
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
    parser.add_argument("--jobs", type=int, default=min(max(cores() // 2, 1), 6))
    parser.add_argument("--minutes", type=float, default=8.5, help="when to stop for now")
    options = parser.parse_args()
    try:
        machine = describe_machine(select_device(options.device))
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
    _say(machine)
    marks = options.out / "done" / make_key(machine, package_versions(), _sources())
    status = run_steps(steps_for(options), marks, 60 * options.minutes)
    _say(f"the records are in {options.out}; `rombench table {options.out}` shows them all")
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
