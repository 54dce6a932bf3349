"""How a method gets data that is still in its file: as it is, read into memory, or not at all."""

from methods.contract import Method, Physics, unmet_need
from methods.wrappers.wrapper import innermost
from problems.memory import available_memory, fits_easily, format_bytes
from problems.trajectories import Trajectories

ANSWERS_HELD = 2.25  # while a run is scored: a bound's input and answer, and a mask of the answer


def is_built_in(method: Method) -> bool:
    return innermost(method).__module__.partition(".")[0] == "methods"


def data_for(method: Method, data: Trajectories) -> Trajectories:
    """Return the data as the method's `fit` gets it: in memory, unless it streams large data."""
    return data if _streams(method) and not fits_easily(data.values.nbytes) else data.in_memory()


def reason_to_decline(
    method: Method, data: Trajectories, equation: Physics, answer_bytes: int = 0
) -> str | None:
    """Return the method's reason to decline, a low-memory message, or None.

    A plug-in is asked with the data as its `fit` would get it.
    """
    if reason := unmet_need(method, data, equation):
        return reason
    if is_built_in(method):
        return method.decline(data, equation) or _shortage(method, data, answer_bytes)
    return _shortage(method, data, answer_bytes) or method.decline(data_for(method, data), equation)


def _streams(method: Method) -> bool:
    return getattr(method.fit, "streams", False)


def _shortage(method: Method, data: Trajectories, answer_bytes: int) -> str | None:
    if not data.is_lazy:
        return None
    available, whole = available_memory(), _memory_needed(method, data)
    for needed, cause in (
        (whole, "it cannot fit from the file, and would need about {} of memory"),
        (ANSWERS_HELD * answer_bytes, "scoring one run would need about {} of memory"),
    ):
        if needed > available:
            return f"{cause.format(format_bytes(needed))}; {format_bytes(available)} are available"
    return None


def _memory_needed(method: Method, data: Trajectories) -> int:
    """Return the bytes for the largest fit in memory among a method's and its prerequisites'."""
    own = 0 if _streams(method) else method.memory_needed(data)
    earlier = method.prerequisite()
    return max(own, _memory_needed(earlier, data) if earlier else 0)
