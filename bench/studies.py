"""Studies: named plans, and the tables that answer their question."""

from dataclasses import dataclass

from bench.runner import Plan
from problems.errors import InputError


@dataclass(frozen=True)
class Study:
    summary: str
    plan: Plan
    views: tuple[str, ...]


STUDIES = {
    "speedup": Study(
        "CoLoRA's speedup as its paper measures it, beside the other three",
        Plan(methods=("colora-d", "colora-eq"), paper_solver=True),
        ("speed", "ladder"),
    ),
}


def get_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"unknown study {name!r}; choose from {', '.join(STUDIES)}")
    return STUDIES[name]
