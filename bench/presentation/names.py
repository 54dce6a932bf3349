"""What a paper calls each method and problem, and what it cites for them.

A built-in one has both in its registry entry. A plug-in states `proper_name` and `citation`.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal

from bench.planning.labels import read_label
from bench.presentation.groups import Group, distinct_labels
from methods.registry import METHODS, WRAPPERS
from problems.citations import ROMBENCH
from problems.plugins import Entry
from problems.registry import PROBLEMS


def credit(group: Group, kind: Literal["method", "problem"]) -> tuple[str, tuple[str, ...]]:
    """Return the proper name and the citations of a group's method or problem."""
    name = getattr(group.row, kind)
    known = METHODS.built_in if kind == "method" else {} if group.imported else PROBLEMS.built_in
    wrapper = WRAPPERS.get(name) if kind == "method" else None
    own = group.row.options.get("of", "") if wrapper else name
    entry = known.get(own) or Entry("", "", title=own.rpartition(":")[2] if wrapper else own)
    stated = max(group.records, key=lambda record: record.created).details.get("stated", {})
    title = stated.get(f"{kind}.proper_name") or entry.title
    citation = stated.get(f"{kind}.citation")
    works = (citation,) if citation else entry.citations
    if wrapper:  # which builds on the method within
        return f"{name} {title}", tuple(dict.fromkeys([*wrapper.citations, *works]))
    return title, works


def references(groups: Sequence[Group]) -> dict[str, list[str]]:
    """Return each work that these groups draw on, with the names of what it is cited for."""
    cited: dict[str, list[str]] = defaultdict(list, {ROMBENCH: ["the benchmark"]})
    for kind in ("method", "problem"):
        for name, works in dict(credit(group, kind) for group in groups).items():
            for work in works:
                builds_on = works[0] == ROMBENCH != work
                cited[work].append(f"what rombench's {name} builds on" if builds_on else name)
    return cited


def proper_heading(heading: str, group: Group) -> str:
    """Put the problem's proper name into a heading from `by_setting`."""
    return credit(group, "problem")[0] + heading.removeprefix(group.first.setting.problem)


def proper_labels(groups: Sequence[Group]) -> dict[Group, str]:
    """Return labels such as `CoLoRA-D (latent_dim=2)`, or as typed where two would look alike."""
    typed = distinct_labels(groups)
    proper = {
        group: proper_label(group) + typed[group].removeprefix(group.label) for group in typed
    }
    meanings = Counter(name for name, _ in {(proper[group], typed[group]) for group in typed})
    return {group: name if meanings[name] == 1 else typed[group] for group, name in proper.items()}


def proper_label(group: Group, label: str | None = None) -> str:
    """Rewrite the group's label, or a shorter one with its marks, with the proper name."""
    if group.title and label in (None, group.label):
        return group.label
    _, options = read_label((label or group.label).removesuffix(group.marks))
    title = credit(group, "method")[0]
    if group.row.method in WRAPPERS:
        if options.get("of", "*") == "*":  # a sweep over the method within
            title = group.row.method
        else:
            del options["of"]  # the title has it
    listed = ", ".join(f"{key}={value}" for key, value in options.items())
    return title + f" ({listed})" * bool(listed) + group.marks
