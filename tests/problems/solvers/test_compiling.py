from problems.solvers import compiling


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(compiling, "_WIDE", {"xla_no_such_option": 1})
    monkeypatch.setattr(compiling, "_options", compiling._options.__wrapped__)
    assert compiling.wide_jit(lambda factor, value: factor * value)(2, 3.0) == 6
