"""A user's own measures of error: functions of the truth and the prediction of one run."""

import inspect
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.plugins import load_file
from problems.trajectories import Trajectories

EXTRAS = ("times", "weights", "parameters", "domain")  # for a function that names them


@dataclass(frozen=True)
class Metric:
    name: str
    function: Callable[..., Any]
    extras: tuple[str, ...]
    key: str  # it changes with whatever could change the values

    def __call__(self, runs: Trajectories, run: int, frames: slice, values: np.ndarray) -> float:
        """Compute the metric on some frames of the prediction `values` of one of the `runs`."""
        arrays = runs.times[frames], runs.domain.weights, runs.parameters[run]
        offered = dict(zip(EXTRAS, (*map(np.array, arrays), runs.domain), strict=True))
        pair = (
            np.array(each[frames, :, runs.in_space], float) for each in (runs.values[run], values)
        )
        found = np.asarray(self.function(*pair, **{name: offered[name] for name in self.extras}))
        if found.size != 1 or found.dtype.kind not in "biuf":
            what = f"shape {found.shape}" if found.size != 1 else repr(found.item())
            raise InputError(f"it must return one real number, and gave {what}")
        return float(found.item())


def find_metrics(items: Sequence[str | Callable[..., Any]], taken: Sequence[str]) -> list[Metric]:
    """Make Metrics of functions or of `file.py:function`, refusing a name that is `taken`."""
    metrics = [_metric(item) for item in items]
    names = [*taken, *(each.name for each in metrics)]
    if repeated := [each.name for each in metrics if names.count(each.name) > 1]:
        raise InputError(f"rows would have two entries called {repeated[0]}; rename that metric")
    return metrics


def _metric(item: str | Callable[..., Any]) -> Metric:
    if callable(item):
        # Nothing tells what a function from Python closes over, so its rows are always scored anew.
        function, name, key = item, getattr(item, "__name__", ""), uuid.uuid4().hex
    else:
        function, name, key = _from_file(str(item))
    if not name.isidentifier():
        raise InputError(f"a metric's column takes the name of its function, and {item} has none")
    signature = inspect.signature(function)
    extras = tuple(each for each in list(signature.parameters)[2:] if each in EXTRAS)
    try:
        signature.bind("truth", "prediction", **dict.fromkeys(extras))
    except TypeError as error:
        raise InputError(
            f"metric {name} must take the truth and the prediction, "
            f"and then any of {', '.join(EXTRAS)}: {error}"
        ) from None
    return Metric(name, function, extras, key)


def _from_file(text: str) -> tuple[Callable[..., Any], str, str]:
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name:
        raise InputError(f"write a metric as FILE.py:FUNCTION, not {text!r}")
    module = load_file(Path(file))
    function = getattr(module, name, None)
    if not callable(function):
        functions = inspect.getmembers(module, inspect.isfunction)
        own = [key for key, each in functions if each.__module__ == module.__name__]
        raise InputError(
            f"{file} has no function {name!r}; it defines {', '.join(own) or 'nothing'}"
        )
    return function, name, module.__digest__
