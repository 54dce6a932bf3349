"""docs/api.md is current, complete, and explains every argument."""

import importlib
import pkgutil

import griffe

from docs import api

WITH_AN_ALL = ("bench", "bench.studies", "methods", "problems", "problems.readers")


def test_the_page_is_current():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run `python -m docs.api`"


def test_it_lists_each_exported_function_and_class():
    listed = [pkgutil.resolve_name(name) for name in api.listed_names()]
    for module in map(importlib.import_module, WITH_AN_ALL):
        exported = [getattr(module, name) for name in module.__all__]
        assert [item for item in exported if callable(item) and item not in listed] == []


def test_every_argument_is_explained():
    items = [api.find(name) for name in api.listed_names()]
    members = [member for item in items for member in api.members_of(item)]
    missing = {item.path: api.unexplained(item) for item in items + members}
    assert {path: names for path, names in missing.items() if names} == {}


def test_an_unexplained_argument_is_noticed():
    source = 'def fit(data, rank):\n    """Fit.\n\n    Args:\n        data: The runs.\n    """'
    with griffe.temporary_visited_module(source, docstring_parser="google") as module:
        assert api.unexplained(module["fit"]) == ["rank"]
