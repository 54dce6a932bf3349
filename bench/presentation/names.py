"""What a paper calls each method and problem. A plug-in states its own, as `proper_name`."""

from collections import Counter
from collections.abc import Sequence

from bench.planning.labels import read_label
from bench.presentation.summary import Group, distinct_labels

METHOD_NAMES = {
    "colora-d": "CoLoRA-D",
    "colora-eq": "CoLoRA-EQ",
    "colora-r": "CoLoRA-R",
    "colora-t": "CoLoRA-T",
    "ffno": "F-FNO",
    "fno": "FNO",
    "deeponet": "DeepONet",
    "dino": "DINo",
    "coral": "CORAL",
    "mp-pde": "MP-PDE",
    "crom": "CROM",
    "gplasdi": "GPLaSDI",
    "pod-dl-rom": "POD-DL-ROM",
    "pod": "POD",
    "pod-rbf": "POD-RBF",
    "pod-galerkin": "POD-Galerkin",
    "opinf": "OpInf",
    "quadratic-manifold": "quadratic manifold",
    "shifted-pod": "shifted POD",
    "parametric-dmd": "parametric DMD",
    "interp": "interpolation",
    "interp-auto": "interpolation, best order",
    "persistence": "persistence",
}
PROBLEM_NAMES = {
    "vlasov": "Vlasov",
    "burgers": "Burgers",
    "rde": "RDE",
    "wave": "wave",
    "shallow-water": "shallow water",
    "shallow-water-t42": "shallow water, T42",
    "inviscid-burgers": "inviscid Burgers",
    "thermal-block": "thermal block",
    "cylinder": "cylinder",
    "navier-stokes": "Navier-Stokes",
    "kuramoto-sivashinsky": "Kuramoto-Sivashinsky",
    "advection": "advection",
}


def method_name(group: Group) -> str:
    return stated(group, "method", "proper_name") or METHOD_NAMES.get(
        group.row.method, group.row.method
    )


def problem_name(group: Group) -> str:
    """A user's data keeps its name, even if that is a built-in problem's."""
    known = {} if is_imported(group) else PROBLEM_NAMES
    return stated(group, "problem", "proper_name") or known.get(
        group.row.problem, group.row.problem
    )


def is_imported(group: Group) -> bool:
    return group.first.details.get("imported", False)


def stated(group: Group, kind: str, attribute: str) -> str | None:
    """What the class of a method or a problem said of itself, when the row was last scored."""
    latest = max(group.records, key=lambda record: record.details.get("created", 0))
    return latest.details.get("stated", {}).get(f"{kind}.{attribute}")


def proper_place(place: str, group: Group) -> str:
    """A name from `by_setting`, with its number if it has one."""
    return problem_name(group) + place.removeprefix(group.first.setting.problem)


def proper_labels(groups: Sequence[Group]) -> dict[Group, str]:
    """Such as `CoLoRA-D (latent_dim=2)`. Rows that would look alike stay as they were typed."""
    typed = distinct_labels(groups)
    proper = {
        group: proper_label(group) + typed[group].removeprefix(group.label) for group in typed
    }
    meanings = Counter(name for name, _ in {(proper[group], typed[group]) for group in typed})
    return {group: name if meanings[name] == 1 else typed[group] for group, name in proper.items()}


def figure_labels(groups: Sequence[Group]) -> dict[Group, str]:
    """A figure has no column of statuses, so its labels tell of failed seeds."""
    return {
        group: f"{label} ({group.failures})" if group.failures else label
        for group, label in proper_labels(groups).items()
    }


def proper_label(group: Group, label: str | None = None) -> str:
    """From the group's label, or from a shorter one with the same marks."""
    _, options = read_label((label or group.label).removesuffix(group.marks))
    listed = ", ".join(f"{key}={value}" for key, value in options.items())
    return method_name(group) + f" ({listed})" * bool(listed) + group.marks
