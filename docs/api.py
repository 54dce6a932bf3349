"""Writes docs/api.md from the docstrings: `python -m docs.api`."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import griffe

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """\
# Python interface

`make tables` writes this page from the docstrings. Each heading is the path to import from. Later
releases keep every name and argument here working. In shapes, m counts runs, k times, n points, c
fields and p parameters."""

# Each section's names, under the module to import them from.
SECTIONS = {
    "Comparing methods": {
        "bench": "run table study write_report Plan execute make_method read_results "
        "read_folders render",
        "bench.measuring.records": "Results Record",
        "bench.studies": "Study get_study run_study studies_in write_up",
    },
    "Using a saved model": {
        "bench": "fit predict suggest export Export TwinExport",
        "methods.surrogate": "load_model Surrogate OutsideTrainingWarning LargeErrorWarning",
    },
    "Running your own solver": {
        "bench": "simulate Simulation",
        "bench.running.refining": "Accuracy",
        "problems.external.results": "FailedRun",
    },
    "Data": {
        "problems": "Trajectories Domain Signal Split make_split Dataset read_dataset "
        "write_dataset",
        "problems.cells": "Cells",
        "problems.store": "StoredDataset",
        "problems.readers": "inspect_files import_files ImportOptions Inspection "
        "AmbiguityError Reading",
    },
    "Writing a method": {
        "methods": "Method Search Context Model Query PredictionError Bound Projection "
        "BatchModel Start StateSpace",
        "methods.contract": "Fitted require streams",
        "methods.conformance": "check",
        "methods.field_scaling": "FieldScales",
        "methods.linear.basis": "decompose Basis",
        "methods.training.budget": "Timed",
        "methods.training.options": "Descent",
        "methods.neural.options": "PointLoss PointNetwork",
        "methods.neural.training": "Training",
        "methods.operators.method": "NeuralOperator",
        "methods.operators.options": "OperatorOptions",
        "problems.solvers.resample": "resample interpolation_matrix",
        "problems.device": "current_device",
    },
    "Writing a problem": {
        "problems": "get_problem Problem Solver DiscreteSystem Term Output InputError",
        "problems.problem": "StateSolver",
        "problems.outputs": "field_output parse_quantity",
        "problems.periodic": "PeriodicProblem",
        "problems.generated": "GeneratedProblem",
        "problems.driven": "DrivenProblem",
        "problems.waveforms": "steps ramps sine pulses",
        "problems.equation": "Equation Derivative",
    },
}
STARS = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}


def listed_names(section: str | None = None) -> list[str]:
    """As `module:name`, of one section or of all."""
    return [
        f"{module}:{name}"
        for title, modules in SECTIONS.items()
        if section in (None, title)
        for module, names in modules.items()
        for name in names.split()
    ]


def page() -> str:
    contents = "\n".join(f"- [{title}](#{title.lower().replace(' ', '-')})" for title in SECTIONS)
    blocks = [INTRODUCTION, contents]
    for title in SECTIONS:
        blocks.append(f"## {title}")
        for name in listed_names(title):
            blocks += _entry(name)
    return "\n\n".join(blocks) + "\n"


def find(name: str) -> Any:
    """griffe's description of `module:name`, read from the source without running it."""
    module, _, member = name.partition(":")
    found = _packages()[module].members[member]
    return found.final_target if found.is_alias else found


def members_of(item: Any) -> list[Any]:
    """A class's public methods and properties. One that it overrides is listed with the base."""
    if not item.is_class:
        return []
    inherited = {name for base in item.mro() for name in base.members}
    public = [
        member
        for name, member in item.members.items()
        if (name == "__call__" or not name.startswith("_")) and name not in inherited
    ]
    return [
        member
        for member in public
        if member.is_function or ("property" in member.labels and member.docstring)
    ]


def unexplained(item: Any) -> list[str]:
    """The arguments of a function, or fields of a dataclass, that the docstring leaves out."""
    if not item.docstring:
        return ["no docstring"]
    inherited = item.mro() if item.is_class else []
    explained = {
        entry.name.lstrip("*")
        for owner in (item, *inherited)
        for section in (owner.docstring.parsed if owner.docstring else ())
        if section.kind.value in ("parameters", "attributes")
        for entry in section.value
    }
    return [argument.name for argument in _arguments(item) if argument.name not in explained]


@cache
def _packages() -> griffe.ModulesCollection:
    loader = griffe.GriffeLoader(
        search_paths=[PAGE.parents[1]],
        docstring_parser="google",
        docstring_options={"warnings": False, "returns_multiple_items": False},
    )
    for package in ("problems", "methods", "bench"):
        loader.load(package)
    return loader.modules_collection


def _entry(name: str) -> Iterator[str]:
    item = find(name)
    yield f"### `{name.replace(':', '.')}`"
    if item.is_function:
        yield f"`{_signature(item)}`"
    elif bases := [f"`{base}`" for base in item.bases if str(base) not in ("ABC", "Protocol")]:
        yield f"Derives from {', '.join(bases)}."
    yield from _docstring(item)
    for member in members_of(item):
        title = _signature(member) if member.is_function else member.name
        note = " (abstract)" if "abstractmethod" in member.labels else ""
        yield f"**`{item.name}.{title}`**{note}"
        yield from _docstring(member)


def _arguments(item: Any) -> list[griffe.Parameter]:
    arguments = getattr(item, "parameters", ())
    return [each for each in arguments if each.name not in ("self", "cls") and each.name[0] != "_"]


def _signature(function: griffe.Function) -> str:
    words: list[str] = []
    for argument in _arguments(function):
        starred = any(word.startswith("*") for word in words)
        if argument.kind is griffe.ParameterKind.keyword_only and not starred:
            words.append("*")
        if argument.kind in STARS:
            words.append(STARS[argument.kind] + argument.name)
        else:
            default = f"={_short(argument.default)}" if argument.default else ""
            words.append(argument.name + default)
    result = f" -> {function.returns}" if function.returns else ""
    return f"{function.name}({', '.join(words)}){result}"


def _docstring(item: Any) -> Iterator[str]:
    defaults = {each.name: each.default for each in _arguments(item)} if item.is_class else {}
    for section in item.docstring.parsed if item.docstring else ():
        match section.kind.value:
            case "text":
                yield section.value
            case "parameters" | "attributes":
                yield "\n".join(_bullet(entry, defaults.get(entry.name)) for entry in section.value)
            case "returns" | "yields":
                verb = section.kind.value.capitalize()
                yield from (f"{verb}: {_one_line(entry.description)}" for entry in section.value)
            case "raises" | "warns":
                verb = section.kind.value.capitalize()
                for entry in section.value:
                    yield f"{verb} `{entry.annotation}`: {_one_line(entry.description)}"
            case "admonition":
                yield f"{section.title}: {section.value.description}"
            case other:
                raise ValueError(f"{item.path}: the page has no form for a section of {other}")


def _bullet(entry: Any, default: Any) -> str:
    """With the type, and the default unless a signature shows it."""
    kind = f": {entry.annotation}" if entry.annotation else ""
    value = f" = {_short(default)}" if default else ""
    return f"- `{entry.name}{kind}{value}`. {_one_line(entry.description)}"


def _short(default: Any) -> str:
    return "..." if str(default).startswith("lambda") else str(default)


def _one_line(text: str) -> str:
    return re.sub(r"\s+", " ", text).strip()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
