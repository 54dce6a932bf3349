"""The known problems. A new one is one file and one line here."""

from pathlib import Path
from typing import TYPE_CHECKING

from problems.dataset import Dataset
from problems.errors import InputError
from problems.plugins import Entry, Registry
from problems.problem import Problem

if TYPE_CHECKING:
    from problems.equation import Equation

PROBLEMS = Registry(
    "problem",
    {
        "vlasov": Entry(
            "problems.pdes.vlasov:Vlasov",
            "charged particles in a fixed potential; 2-D, linear transport",
        ),
        "burgers": Entry(
            "problems.pdes.burgers:Burgers", "viscous Burgers' equation; 2-D, a steep moving front"
        ),
        "rde": Entry(
            "problems.pdes.rde:RotatingDetonation",
            "rotating detonation engine; 1-D, two fields, reacting waves",
        ),
        "wave": Entry(
            "problems.pdes.wave:Wave", "the wave equation; 2-D, two fields, four parameters"
        ),
        "shallow-water": Entry(
            "problems.pdes.shallow_water:ShallowWater", "unstable jets on the sphere; two fields"
        ),
        "shallow-water-t42": Entry(
            "problems.pdes.shallow_water:CoarseShallowWater", "its coarse stand-in under quick"
        ),
        "inviscid-burgers": Entry(
            "problems.pdes.inviscid_burgers:InviscidBurgers", "a moving shock; 1-D, not periodic"
        ),
        "advection": Entry(
            "problems.pdes.advection:Advection",
            "linear advection; 1-D and tiny, for trying things out",
        ),
    },
)
DEFAULT_PROBLEMS = ("vlasov", "burgers", "rde")


def get_problem(name: str | Path) -> Problem:
    """A registered problem, `path/to/file.py:Class`, or a dataset file."""
    name = str(name)
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyProblem")
    if (
        ".py:" not in name
        and name not in PROBLEMS.entries()
        and (Path(name).suffix or Path(name).exists())
    ):
        return Dataset.open(name)
    return PROBLEMS.find(name, Problem)()


def get_equation(name: str) -> "Equation":
    equation = PROBLEMS.find(name, Problem)().equation
    if equation is None:
        raise InputError(f"problem {name} has no equation to lend")
    return equation
