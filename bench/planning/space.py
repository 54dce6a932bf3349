"""The settings that a search may try, and Optuna's choice of the next one."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from bench.planning.specs import preset_options, with_options
from methods.contract import Method
from methods.options import Option, options_of

Setting = dict[str, Any]  # the options that differ from the method's own

RANDOM_TRIALS = 5  # before the errors so far guide the choice
GUIDED_DRAWS, DRAWS = 3, 200  # for a setting that is new; the later ones are random


@dataclass(frozen=True)
class Space:
    """The options that declare a `Search`.

    Each number has a switch that leaves it at its default. So early trials stay near the defaults,
    and a default of None, which lets the method choose, remains within reach.
    """

    method: Method
    options: Sequence[Option]

    @classmethod
    def of(cls, method: Method, fixed: Collection[str] = ()) -> Self:
        declared = options_of(type(method)).values()
        return cls(method, [each for each in declared if each.search and each.name not in fixed])

    @cached_property
    def defaults(self) -> dict[str, Any]:
        return {each.name: getattr(self.method, each.name) for each in self.options}

    @cached_property
    def published(self) -> Setting:
        """The authors' setting: the general values of the preset `paper` that lie in the space."""
        paper, setting = preset_options(type(self.method), "paper", None), {}
        for option in self.options:
            value, search = paper.get(option.name), option.search
            if search and value not in (None, self.defaults[option.name]):
                low, high = search.low, search.high
                if low is None or high is None or low <= value <= high:
                    setting[option.name] = value
        return setting

    def ask(self, told: Sequence[tuple[Setting, float | None]]) -> Setting | None:
        """Return a new setting that the method takes, or None if there seems to be none left.

        The authors' setting comes first, since a small budget may never draw it.

        Args:
            told: The settings so far, and their errors: infinite if they failed, None if unknown.
        """
        seen = [setting for setting, _ in told]
        if self.published and self.published not in seen:
            return self.published
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        guided = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=len(told))
        study, ranges = optuna.create_study(sampler=guided), self._distributions()
        for setting, error in told:
            if error is not None:
                drawn = self._as_drawn(setting)
                used = {name: ranges[name] for name in drawn}
                study.add_trial(optuna.create_trial(params=drawn, distributions=used, value=error))
        for draw in range(DRAWS):
            if draw == GUIDED_DRAWS:
                study = optuna.create_study(sampler=optuna.samplers.RandomSampler(len(told)))
            if (setting := self._as_setting(study.ask(ranges).params)) not in seen:
                with suppress(Exception):  # by which the method refuses these options together
                    with_options(self.method, setting)
                    return setting
        return None

    def _distributions(self) -> dict[str, Any]:
        from optuna import distributions

        ranges: dict[str, Any] = {}
        for option in self.options:
            name, search = option.name, option.search
            if not search or search.low is None or search.high is None:
                ranges[name] = distributions.CategoricalDistribution(option.choices)
                continue
            ranges[f"{name}?"] = distributions.CategoricalDistribution((False, True))
            if float in option.kinds:
                ranges[name] = distributions.FloatDistribution(search.low, search.high, search.log)
            else:
                ends = math.ceil(search.low), math.floor(search.high)
                ranges[name] = distributions.IntDistribution(*ends, search.log)
        return ranges

    def _as_drawn(self, setting: Setting) -> dict[str, Any]:
        drawn = dict(setting)
        for option in self.options:
            if option.search and option.search.low is not None:
                drawn[f"{option.name}?"] = option.name in setting
            elif self.defaults[option.name] in option.choices:
                drawn.setdefault(option.name, self.defaults[option.name])
        return drawn

    def _as_setting(self, drawn: dict[str, Any]) -> Setting:
        setting = {}
        for option in self.options:
            name, search, value = option.name, option.search, drawn[option.name]
            if search and search.low is not None and search.high is not None:
                if float in option.kinds:  # three digits are enough, and can be typed
                    value = float(min(max(float(f"{value:.3g}"), search.low), search.high))
                value = value if drawn[f"{name}?"] else self.defaults[name]
            if value != self.defaults[name]:
                setting[name] = value
        return setting
