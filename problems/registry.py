"""The known problems. A new one is one file and one line here.

Cache keys leave this file out, so it must hold nothing that computes a result.
"""

from typing import TYPE_CHECKING

from problems.aliases import offer_old_names
from problems.errors import InputError
from problems.plugins import Entry, Registry, address
from problems.problem import Problem
from problems.system import DiscreteSystem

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
        "thermal-block": Entry(
            "problems.pdes.thermal_block:ThermalBlock",
            "heat conduction in four blocks; 3-D finite elements, four parameters",
        ),
        "cylinder": Entry(
            "problems.pdes.cylinder:Cylinder", "flow past a cylinder; 2-D, on a mesh, three fields"
        ),
        "navier-stokes": Entry(
            "problems.pdes.navier_stokes:NavierStokes",
            "forced vortices; 2-D, from random initial states",
        ),
        "kuramoto-sivashinsky": Entry(
            "problems.pdes.kuramoto_sivashinsky:KuramotoSivashinsky",
            "a chaotic flame front; 1-D, from random initial states",
        ),
        "advection": Entry(
            "problems.pdes.advection:Advection",
            "linear advection; 1-D and tiny, for trying things out",
        ),
    },
)
DEFAULT_PROBLEMS = ("vlasov", "burgers", "rde")


def get_equation(name: str) -> "Equation":
    """The equation of a problem, for lending it to other data.

    Args:
        name: A registered problem, or `"path/to/file.py:Class"`.

    Raises:
        InputError: If there is no such problem, or it has no equation.
    """
    equation = PROBLEMS.find(name, Problem)().equation
    if equation is None:
        raise InputError(f"problem {name} has no equation to lend")
    return equation


def system_name(system: DiscreteSystem) -> str:
    """What `get_system` needs to find it in another process."""
    name = PROBLEMS.name_of(system.owner)
    return name if name in PROBLEMS.entries() else address(system.owner)


def get_system(name: str) -> DiscreteSystem:
    """The discrete system of a registered problem, or of `"path/to/file.py:Class"`."""
    system = PROBLEMS.find(name, Problem)().system
    if system is None:
        raise InputError(f"problem {name} has no discrete system")
    return system


offer_old_names(__name__)
