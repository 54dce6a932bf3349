"""The comparison with a release notices what breaks users' code, and lets additions pass."""

from abc import ABC, abstractmethod
from dataclasses import make_dataclass

import pytest

from tests.release.interface import REQUIRED, breaks, commands, describe, flag_breaks, names_in


def released(data, rank=3, *, names=("a",), **options): ...


def faults(old, new):
    return list(breaks(describe(old), describe(new)))


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (lambda data, *, names=("a",), **options: 0, "argument rank is gone"),
        (lambda rank, data, *, names=("a",), **options: 0, "argument data has moved"),
        (lambda data, rank=4, *, names=("a",), **options: 0, "rank has the default 4"),
        (lambda data, rank, *, names=("a",), **options: 0, "rank has the default <required>"),
        (lambda data, *, rank=3, names=("a",), **options: 0, "rank is KEYWORD_ONLY"),
        (lambda data, rank=3, *, names=("b",), **options: 0, "names has the default"),
        (lambda data, rank=3, *, names=("a",), seed, **options: 0, "seed is new and required"),
        (lambda data, rank=3, *, names=("a",): 0, "argument options is gone"),
        (3, "cannot be called"),
    ],
)
def test_a_changed_signature_is_noticed(new, fault):
    assert fault in "; ".join(faults(released, new))


def test_new_optional_arguments_and_longer_default_lists_pass():
    assert not faults(released, lambda data=0, rank=3, seed=0, names=("a", "b"), **options: 0)


def test_a_class_may_gain_members_but_not_lose_them():
    def dataclass_with(*fields, **members):
        return make_dataclass("Row", fields, namespace={"__module__": __name__, **members})

    old = dataclass_with("error", show=lambda self, digits: 0)
    longer = dataclass_with("error", ("label", str, ""), show=lambda self, digits: 0)
    assert not faults(old, longer)
    assert faults(old, dataclass_with("error")) == ["show is gone"]
    assert "error is gone" in faults(old, dataclass_with(show=lambda self, digits: 0))
    assert faults(old, dataclass_with("error", show=lambda self: 0)) == [
        "show: argument digits is gone"
    ]


def test_the_names_on_a_page_are_found_in_prose_and_in_imports():
    page = """Call `bench.run`, as [methods](methods.md) says; see tests/problems.units too.
    from problems import (Domain,
        Term as T)
    from methods.surrogate import load_model  # for a file
    """
    assert set(names_in(page)) == {
        "bench.run",
        "methods.surrogate",
        "methods.surrogate.load_model",
        "problems.Domain",
        "problems.Term",
    }


def test_a_new_abstract_method_is_noticed():
    class Old: ...

    class New(ABC):
        @abstractmethod
        def prepare(self): ...

    assert faults(Old, New) == ["subclasses must define prepare"]


@pytest.mark.parametrize(
    ("flag", "change", "fault"),
    [
        ("--seeds", None, "--seeds is gone"),
        ("argument 1", None, "argument 1 is gone"),
        ("--seeds", {"default": 5}, "--seeds has the default 5, not 1"),
        ("--seeds", {"is_switch": True}, "--seeds changed whether it takes a value"),
        ("--method", {"repeats": False}, "--method does not repeat"),
        ("--new", {"default": REQUIRED}, "--new is new and required"),
    ],
)
def test_a_changed_flag_is_noticed(flag, change, fault):
    old, new = commands()["run"], commands()["run"]
    before = new.pop(flag, {})
    if change:
        new[flag] = before | change
    assert list(flag_breaks(old, new)) == [fault]
