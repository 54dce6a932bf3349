"""The conformance of CROM and MP-PDE, whose fits compile for too long to be among the tests."""

import pytest

from bench import make_method
from methods.conformance import check


@pytest.mark.parametrize("spec", ["crom:steps=1000", "mp-pde:steps=500,layers=2"])
def test_it_conforms(benchmark, spec):
    assert benchmark.pedantic(check, [make_method(spec)]) == []
