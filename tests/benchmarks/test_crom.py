"""CROM's error must not depend on the luck of a seed."""

import numpy as np
import pytest

from bench import Plan, execute

pytestmark = pytest.mark.long

STEPS = 10_000  # a third of `quick`'s, and a thirtieth of `standard`'s


def test_ten_seeds_of_a_short_fit_lie_within_a_factor_of_five(benchmark, report):
    plan = Plan("inviscid-burgers", f"crom:steps={STEPS}", seeds=10, timed=False, isolate=False)
    rows = [record.row for record in benchmark.pedantic(execute, [plan]).records]
    assert [row.status for row in rows] == ["ok"] * 10
    errors = [row.rel_error for row in rows]
    report(least=min(errors), median=np.median(errors), greatest=max(errors))
    assert max(errors) < min(5 * min(errors), 1e-3)
