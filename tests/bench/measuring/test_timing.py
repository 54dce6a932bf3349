import pytest

from bench import Plan, execute
from bench.measuring import timing
from methods import PredictionError
from methods.colora.data_driven import ColoraD
from problems.pdes.advection import Advection
from problems.solvers.explicit import ExplicitSolver


def timed(monkeypatch, *durations):
    """Time a call that takes these durations on a made-up clock, and then always the last."""
    clock, waiting = [0.0], list(durations)
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(timing, "_others_cpu_seconds", lambda: 0.0)
    return timing.time_call(
        lambda: clock.__setitem__(0, clock[0] + (waiting.pop(0) if waiting[1:] else waiting[0]))
    )


def test_the_warm_up_is_reported_apart(monkeypatch):
    result = timed(monkeypatch, 9.0, 1.0)
    assert (result.seconds, result.compile_seconds, result.noisy) == (1, 8, False)


def test_a_long_call_is_timed_once(monkeypatch):
    assert timed(monkeypatch, 7.0, 6.0).calls == 1


def test_scattered_timings_are_called_noisy(monkeypatch):
    assert timed(monkeypatch, 0.1, 0.1, 0.2, 0.4).noisy


def test_a_slow_spell_is_left_out(monkeypatch):
    result = timed(monkeypatch, *[0.3] * 4, 0.1)
    assert (result.seconds, result.noisy) == (pytest.approx(0.1), False)


@pytest.mark.parametrize(("spell", "seconds"), [(0.1, 0.01), (10.0, 0.02)])
def test_a_round_waits_for_a_slow_spell_to_end_but_not_for_long(monkeypatch, spell, seconds):
    clock = [0.0]

    def once(call):
        """All work, the gauge's too, takes twice as long from t = 1 until the spell ends."""
        took = (0.01 if call() == "timed" else 1e-5) * (1 + (1 <= clock[0] < 1 + spell))
        clock[0] += took
        return took

    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(timing, "_once", once)
    monkeypatch.setattr(timing, "REPEAT_SECONDS", 0.3)
    watch = timing.Stopwatch()
    watch.add("model", lambda: "timed")
    watch.timings(["model"])
    clock[0] = 1.0
    assert watch.round("model").seconds == seconds and clock[0] < 1.4


@pytest.mark.slow
def test_nothing_is_compiled_in_a_timed_call(monkeypatch):
    warm_ups, rounds = [], []

    def watched(call, budget, original=timing._round):
        with timing._compilations() as compiled:
            result = original(call, budget)
        (rounds if budget else warm_ups).append(len(compiled))
        return result

    monkeypatch.setattr(timing, "_round", watched)
    monkeypatch.setattr(Advection, "ladders", lambda self: [[ExplicitSolver(self, 24)]])
    execute(Plan("advection", ColoraD(steps=5, layers=2, width=3), isolate=False))
    assert any(warm_ups) and len(rounds) > 6 and not any(rounds)


def test_a_very_slow_call_is_timed_once_for_all_who_ask(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])
    watch = timing.Stopwatch()
    watch.add("solver", lambda: clock.__setitem__(0, clock[0] + 6), warm=True)
    assert [watch.round("solver").seconds for _ in range(4)] == [6] * 4 and clock == [6]


def test_a_refusal_is_not_timed_as_an_answer(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])

    def refuse():
        raise PredictionError("off the data")

    def calls():
        while True:
            yield from (refuse, refuse, lambda: clock.__setitem__(0, clock[0] + 1))

    assert timing.time_call(timing.Fresh(calls)).seconds == 1
    with pytest.raises(PredictionError):
        timing.time_call(refuse)
