"""Records with chosen values, for the tests of what is shown of them."""

from dataclasses import replace

from bench.measuring.records import Record, Row, Setting
from bench.presentation.groups import gather
from bench.presentation.headline import headline_tables

SETTING = Setting("rde", "hash", {}, "two runs", "cpu", "a machine")


def record(method="interp", setting=SETTING, code=None, created=None, **values):
    row = Row(setting.problem, method, {}, "quick", "default", 8, 0, False)
    row = replace(row, rel_error=1e-3, machine=setting.machine)
    values = {"centered_error": values.get("rel_error", row.rel_error)} | values
    details = {} if created is None else {"created": created}
    return Record(replace(row, **values), method, setting, "", {}, details=details, code=code)


def matched(speedup, low, high):
    return {"speedup_matched": speedup, "speedup_matched_low": low, "speedup_matched_high": high}


def headline(results, keys=("rel_error", "speedup_matched")):
    (table,) = headline_tables(gather(results.records), keys)
    return table
