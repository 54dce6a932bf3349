"""What people call their times, coordinates and parameters, as `plain` spells these names."""

import re
from collections.abc import Iterable
from functools import lru_cache

from problems.errors import InputError
from problems.units import tidy


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = _words("time times t tt ts tspan tvec t_eval t_grid t_star timevalue time_value time_values")
STEP = _words("step steps timestep timesteps time_step frame frames snapshot iteration iter cycle")
SERIES = _words("snap dump plt chk checkpoint")  # which only the frames of a series are called
SPACE = _words(
    "x xx xs x0 x1 x2 x3 y yy ys z zz zs "
    "r theta lon longitude lat latitude depth lev plev level space position"
)
POINTS = _words(
    "points pts nodes coords coordinates vertices xy xyz grid mesh geometry positions x_star"
)
CELLS = _words("cells triangles tri tris elements elems connectivity topology faces simplices")
WEIGHTS = _words("weights quadrature_weight quadrature_weights cell_volumes cell_areas cell-volume")
PARAMETERS = _words(
    "mu mus nu re reynolds pr prandtl ra rayleigh pe peclet ma mach "
    "alpha beta gamma kappa viscosity diffusivity param params parameter parameters"
)
QUANTITIES = _words(
    "power load force torque speed rpm angle aoa voltage current frequency freq amplitude amp flux "
    "rate length width height thickness radius diameter gap ratio conductivity stiffness mass "
    "inlet flowrate resistance porosity permeability modulus damping pitch spacing htc "
    "fins blades layers holes visc vel"
)
SYMBOLS = _words("U k E F Q L D H P a b d h")  # of quantities, unlike the r of a run
POSITIVE = _words("nu re reynolds pr prandtl ra rayleigh pe peclet ma mach viscosity diffusivity")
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

SUPPORTING = TIME + SPACE + POINTS + CELLS + WEIGHTS + PARAMETERS  # and so are no fields
INPUT_WORDS = _words("in input inputs load loads loadcase signal sig excitation")
RUN_WORDS = (*SAMPLE_AXIS, "design", "dp", "job")

_CARTESIAN = _words("x xx xs y yy ys z zz zs")
_CLOCK = re.compile(
    r"(sim|simulation|solution|flow|phys|physical|current|model)[-_]?time"
    r"|physical_time_physical_time"  # of STAR-CCM+
    r"|time_(whole|s|sec|seconds|ms|h|hours|days)|zeit"
)
_SAVED_TIMES = re.compile(r"t_?(arr|array|list|sim|now|saved?|vals|snap)")  # with a small t only
_INDEX = re.compile(
    r"(.*_)?(id|idx)|index|vtk.*|unnamed.*|(gmsh|medit)_.*|partition|(mpi_?)?rank|processor|"
    r"|subdomain|owner"
    r"|((global|pedigree|object|block|region|material|element|point|node|cell|row|proc|process"
    r"|run|case|job|design|sample|set|write|frame|time|step)[-_]?)+(ids?|index|number|no|nr)"
    r"|point|node|cell|row|element"
)
_BOOKKEEPING = re.compile(
    r"(.*_)?(seed|ic|version|date|timestamp|runtime|elapsed|steps|iterations|residual)|writes"
    r"|(wall|cpu|run|solve|elapsed|world)_?(time|clock|seconds).*"
    r"|(n|num)_?(step|iter|cell|node|point|element|dof|proc|rank|thread|frame|sample|traject).*"
    r"|(actual|valid|data|value|observed|display|colorbar)_?(range|min|max)(imum)?(_[01])?"
    r"|geospatial_.*|rombench_.*"
)
_REMARK = re.compile(
    r"(.*_)?(history|title|name|label|comments?|notes?|remarks?|description|summary|source|path"
    r"|file(name)?|folder|dir(ectory)?|host(name)?|machine|user|author|uuid|hash|commit|command"
    r"|units?|time|status)|(date|creat|modif|git).*"
)
_NUMERICS = re.compile(
    r"(.*_)?(d[txyz]|n[txyz]|cfl|D[TXYZ]|N[TXYZtxyz]|CFL)|m(in|ax)(imum)?|mean|std|range_[01]"
)
_UNIT = re.compile(r"\s+\(.*\)$|\s*\[.*\]$|(?<=\w)\([^\d,]*\)$")


@lru_cache(maxsize=4096)
def clean(name: str) -> str:
    """A name without its group and unit, fit for NetCDF: `flow/U:0 (m/s)` gives `U_0`."""
    without_unit = _UNIT.sub("", name.strip())
    without_group = without_unit.rpartition("/")[2]
    return re.sub(r"[^\w.-]+", "_", without_group).strip("_.-")


def without_slash(title: str) -> str:
    """A column's title, in which a slash divides: `u/U0 (1)` gives `u_U0 (1)`."""
    name = _UNIT.sub("", title.strip())
    return title.replace(name, name.replace("/", "_"), 1)


@lru_cache(maxsize=4096)
def whole(title: str) -> str:
    """As `clean`, with what stands before a slash."""
    return clean(without_slash(title))


def unit(title: str) -> str:
    """The unit that `clean` takes off a title, if any. `u(x)` and `U[1]` have none."""
    match = _UNIT.search(title.strip())
    return "" if not match or re.fullmatch(r"\([xyzt]\)|\[\d\]", match[0]) else tidy(match[0])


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
    """Whether this is surely a time."""
    is_clock = _CLOCK.fullmatch(plain(name)) or _SAVED_TIMES.fullmatch(clean(name))
    return (plain(name) in TIME and not may_be_time(name)) or bool(is_clock)


def may_be_time(name: str) -> bool:
    """Whether this may be a time, but as well a temperature: `T`, `Ts`, `Tt`, `tout`."""
    doubtful = ("t", "tt", "t_star") if clean(name).startswith("T") else ("tout", "t_out")
    return plain(name) in ("ts", *doubtful)


def may_be_clock(name: str) -> bool:
    """Whether an array of this name may hold the times of a signal, as `t_power` does."""
    return is_time(name) or bool(re.search(r"(^|_)(t|[Tt]imes?)(_|$)", clean(name)))


def is_start(name: str) -> bool:
    """Whether a number of this name picks an initial state."""
    return bool(re.fullmatch(r"(.*_)?(seed|ic)", plain(name)))


def is_remark(name: str) -> bool:
    """Whether a text of this name describes a run or its making, rather than setting it up."""
    return is_bookkeeping(name) or bool(_REMARK.fullmatch(plain(name)))


def is_quantity(name: str) -> bool:
    """Whether a number of this name is likelier swept than counted: `power`, `T_wall`, `n_fins`."""
    is_symbol = re.fullmatch(r"d?T(_\w+|[a-z])?|n_\w+", name) and not is_bookkeeping(name)
    return is_parameter(name) or name.lower() in QUANTITIES or bool(is_symbol)


def time_rank(name: str) -> int:
    """Of several names of times, the one with the lowest rank is taken."""
    return TIME.index(plain(name)) if plain(name) in TIME else len(TIME)


def is_index(name: str) -> bool:
    """Whether a column of this name counts rows, frames or runs, rather than being a field."""
    return is_time(name) or plain(name) in STEP + SAMPLE_AXIS or bool(_INDEX.fullmatch(plain(name)))


def is_bookkeeping(name: str) -> bool:
    """Whether a number of this name tells how a run was made, rather than being a parameter."""
    return is_index(name) or bool(_BOOKKEEPING.fullmatch(plain(name)))


def is_numerics(name: str) -> bool:
    """Whether this is mostly a solver's setting or a statistic, as `dt` is and `dT` is not."""
    return bool(_NUMERICS.fullmatch(clean(name)))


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
    for form in (lambda name: name.strip("/"), whole, clean, plain):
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


def natural_order(text: object) -> str:
    """A key that sorts `p2` before `p10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(text))
