"""Does `--budget` keep to its time, and does a search beat the defaults in the same time?"""

import pytest

from bench import Plan, execute, make_method
from bench.planning.labels import spell_options
from bench.planning.space import Space

pytestmark = pytest.mark.long


@pytest.mark.parametrize(("method", "budget"), [("pod-rbf", 15), ("ffno", 45), ("crom", 120)])
def test_a_search_keeps_to_its_budget(benchmark, report, method, budget):
    defaults = f"{method}:{spell_options(Space.of(make_method(method)).defaults)}"
    plan = Plan("rde", [method, defaults], budget=budget, timed=False, refit=True)
    searched, plain = benchmark.pedantic(execute, [plan], rounds=1).records
    if searched.row.status == "skipped":
        pytest.skip(searched.row.reason)
    used = (searched.row.search_s + searched.details["fit_processor_s"]) / budget
    report(
        share_of_budget=used,
        trials=searched.row.trials,
        error=searched.row.rel_error,
        error_of_defaults=plain.row.rel_error,
    )
    assert 0.85 <= used <= 1.15 and plain.row.trials == 0
