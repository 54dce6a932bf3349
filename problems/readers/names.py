"""What people call their times, coordinates and parameters, as `plain` spells these names."""

import re
from collections.abc import Iterable
from functools import lru_cache

from problems.errors import InputError


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = _words("time times t tt ts tspan tvec t_eval t_grid t_star timevalue time_value time_values")
STEP = _words("step steps timestep timesteps time_step frame frames snapshot iteration iter cycle")
SPACE = _words(
    "x xx xs x0 x1 x2 x3 y yy ys z zz zs "
    "r theta lon longitude lat latitude depth level space position"
)
POINTS = _words(
    "points pts nodes coords coordinates vertices xy xyz grid mesh geometry positions x_star"
)
CELLS = _words("cells triangles tri tris elements elems connectivity topology faces simplices")
WEIGHTS = _words("weights quadrature_weight quadrature_weights cell_volumes cell_areas")
PARAMETERS = _words(
    "mu mus nu re reynolds pr prandtl ra rayleigh pe peclet ma mach "
    "alpha beta gamma kappa viscosity diffusivity param params parameter parameters"
)
FIELDS = _words(
    "u v w p t h s c b k rho eta phi psi omega ux uy uz vx vy vz "
    "density pressure temperature velocity"
)
POINT_AXIS = _words("point points node nodes cell cells vertex dof")
FIELD_AXIS = _words(
    "field fields q component components channel channels variable variables var species"
)
SAMPLE_AXIS = _words(
    "sample samples run runs case cases trajectory trajectories member batch sim simulation"
)

_CARTESIAN = _words("x xx xs y yy ys z zz zs")
_INDEX = re.compile(r"(.*_)?(id|idx|index)|(point|node|cell|row)_?(id|number)?|vtk.*|unnamed.*|")
_BOOKKEEPING = re.compile(
    r"(.*_)?(dt|d[xyz]|n[txyz]|seed|version|date|timestamp|runtime|elapsed"
    r"|steps|iterations|cfl|residual)"
    r"|(wall|cpu|run|solve|elapsed)_?(time|clock|seconds).*|(n|num)_\w{3,}"
)
_UNIT = re.compile(r"\s+\(.*\)$|\s*\[.*\]$|(?<=\w)\([^\d,]*\)$")


@lru_cache(maxsize=4096)
def clean(name: str) -> str:
    """A name without its group and unit, fit for NetCDF: `flow/U:0 (m/s)` gives `U_0`."""
    without_unit = _UNIT.sub("", name.strip())
    without_group = without_unit.rpartition("/")[2]
    return re.sub(r"[^\w.-]+", "_", without_group).strip("_.-")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A name as it is compared: `X-coordinate` gives `x`, and so does ParaView's `Points:0`."""
    name = clean(name).lower()
    if match := re.fullmatch(r"(?:points|coordinates|coords)_?([012xyz])", name):
        return {"0": "x", "1": "y", "2": "z"}.get(match[1], match[1])
    return re.sub(r"(?<=^[txyz])[-_]?(coordinates?|coords?|grid|values|vec)$", "", name)


def is_parameter(name: str) -> bool:
    return re.sub(r"_?\d+$", "", plain(name)) in PARAMETERS


def is_time(name: str) -> bool:
    """Whether this is surely a time, as `T` is not: that may be a temperature."""
    return plain(name) in TIME and clean(name) != "T"


def is_index(name: str) -> bool:
    """Whether a column of this name counts rows, frames or runs, rather than being a field."""
    return is_time(name) or plain(name) in STEP + SAMPLE_AXIS or bool(_INDEX.fullmatch(plain(name)))


def is_bookkeeping(name: str) -> bool:
    """Whether a number of this name tells how a run was made, rather than being a parameter."""
    return is_index(name) or bool(_BOOKKEEPING.fullmatch(plain(name)))


def coordinates_among(names: Iterable[str]) -> list[str]:
    """The names of coordinates, in their usual order. Beside an x, `depth` or `theta` is none."""
    found = [name for name in names if plain(name) in SPACE]
    found.sort(key=lambda name: SPACE.index(plain(name)))
    if "x" in map(plain, found):
        return [name for name in found if plain(name) in _CARTESIAN]
    return found


def matching(wanted: str, known: Iterable[str]) -> list[str]:
    """The names that a user may mean: the same one, else the same but for group, unit or case."""
    known = list(known)
    for form in (lambda name: name.strip("/"), clean, plain):
        if found := [name for name in known if form(name) == form(wanted)]:
            return found
    return []


def find(wanted: str, known: Iterable[str], option: str) -> str:
    known = list(known)
    found = matching(wanted, known)
    if len(found) != 1:
        problem = "several things have that name" if found else "nothing has that name"
        raise InputError(
            f"{option} names {wanted}, but {problem}; choose from: {listing(found or known)}"
        )
    return found[0]


def listing(names: Iterable[str], limit: int = 12) -> str:
    names = list(names)
    shown = ", ".join(names[:limit])
    if len(names) > limit:
        return f"{shown} and {len(names) - limit} more"
    return shown or "(none)"
