"""The known problems. A new one is one file and one entry here.

Cache keys leave this file out, so it must hold nothing that computes a result.
"""

from typing import TYPE_CHECKING

from problems.citations import COLORA, CORAL, CROM, DINO, JETS, PYMOR, ROMBENCH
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
            title="Vlasov",
            citations=(COLORA,),
        ),
        "burgers": Entry(
            "problems.pdes.burgers:Burgers",
            "viscous Burgers' equation; 2-D, a steep moving front",
            title="Burgers",
            citations=(COLORA,),
        ),
        "rde": Entry(
            "problems.pdes.rde:RotatingDetonation",
            "rotating detonation engine; 1-D, two fields, reacting waves",
            title="RDE",
            citations=(
                "Koch, Kurosaka, Knowlen and Kutz. Mode-locked rotating detonation waves: "
                "experiments and a model equation. Physical Review E, 2020.",
                COLORA,
            ),
        ),
        "wave": Entry(
            "problems.pdes.wave:Wave",
            "the wave equation; 2-D, two fields, four parameters",
            title="wave",
            citations=(DINO,),
        ),
        "shallow-water": Entry(
            "problems.pdes.shallow_water:ShallowWater",
            "unstable jets on the sphere; two fields",
            title="shallow water",
            citations=(JETS, DINO, CORAL),
        ),
        "shallow-water-t42": Entry(
            "problems.pdes.shallow_water:CoarseShallowWater",
            "its coarse stand-in under quick",
            title="shallow water, T42",
            citations=(ROMBENCH, JETS, DINO),
        ),
        "inviscid-burgers": Entry(
            "problems.pdes.inviscid_burgers:InviscidBurgers",
            "a moving shock; 1-D, not periodic",
            title="inviscid Burgers",
            citations=(
                "Lee and Carlberg. Model reduction of dynamical systems on nonlinear manifolds "
                "using deep convolutional autoencoders. Journal of Computational Physics, 2020.",
                CROM,
            ),
        ),
        "thermal-block": Entry(
            "problems.pdes.thermal_block:ThermalBlock",
            "heat conduction in four blocks; 3-D finite elements, four parameters",
            title="thermal block",
            citations=(ROMBENCH, PYMOR),
        ),
        "cylinder": Entry(
            "problems.pdes.cylinder:Cylinder",
            "flow past a cylinder; 2-D, on a mesh, three fields",
            title="cylinder",
            citations=(
                "Schäfer and Turek. Benchmark computations of laminar flow around a cylinder. In "
                "Flow Simulation with High-Performance Computers II, 1996.",
                "John. Reference values for drag and lift of a two-dimensional time-dependent "
                "flow around a cylinder. International Journal for Numerical Methods in Fluids, "
                "2004.",
            ),
        ),
        "heat-sink": Entry(
            "problems.pdes.heat_sink:HeatSink",
            "two chips under a cooler with a fan; 3-D, linear, three input signals",
            title="heat sink",
            citations=(ROMBENCH,),
        ),
        "heat-sink-2mm": Entry(
            "problems.pdes.heat_sink:CoarseHeatSink",
            "its coarse stand-in under quick",
            title="heat sink, 2 mm",
            citations=(ROMBENCH,),
        ),
        "heat-sink-passive": Entry(
            "problems.pdes.heat_sink:PassiveHeatSink",
            "the same without a fan; nonlinear, no parameter",
            title="passive heat sink",
            citations=(ROMBENCH,),
        ),
        "heat-sink-passive-2mm": Entry(
            "problems.pdes.heat_sink:CoarsePassiveHeatSink",
            "its coarse stand-in under quick",
            title="passive heat sink, 2 mm",
            citations=(ROMBENCH,),
        ),
        "navier-stokes": Entry(
            "problems.pdes.navier_stokes:NavierStokes",
            "forced vortices; 2-D, from random initial states",
            title="Navier-Stokes",
            citations=(DINO,),
        ),
        "kuramoto-sivashinsky": Entry(
            "problems.pdes.kuramoto_sivashinsky:KuramotoSivashinsky",
            "a chaotic flame front; 1-D, from random initial states",
            title="Kuramoto-Sivashinsky",
            citations=(
                "Koehler, Niedermayr, Westermann and Thuerey. APEBench: a benchmark for "
                "autoregressive neural emulators of PDEs. NeurIPS, 2024.",
            ),
        ),
        "advection": Entry(
            "problems.pdes.advection:Advection",
            "linear advection; 1-D and tiny, for trying things out",
            title="advection",
            citations=(ROMBENCH,),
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
    """Return the name by which `get_system` finds a system in another process."""
    name = PROBLEMS.name_of(system.owner)
    return name if name in PROBLEMS.entries() else address(system.owner)


def get_system(name: str) -> DiscreteSystem:
    """The discrete system of a registered problem, or of `"path/to/file.py:Class"`."""
    system = PROBLEMS.find(name, Problem)().system
    if system is None:
        raise InputError(f"problem {name} has no discrete system")
    return system
