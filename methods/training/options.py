"""The options that all JAX networks share, and the optimiser that they describe."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import optax

from methods.options import Count, NonNegative, Positive, Search
from methods.training.budget import Timed
from methods.training.soap import scheduled_soap

Rate = Annotated[Positive, Search(5e-4, 4e-2, log=True)]


@dataclass(frozen=True)
class Descent(Timed):
    """How a JAX network is trained.

    Attributes:
        steps: The optimiser's steps.
        optimizer: `soap` warms up and then decays linearly; `adam` is the authors' optimiser.
        learning_rate: The greatest rate.
        slow_momentum: Under SOAP, the weight of a long mean of the directions. About 10, with a
            `learning_rate` of 4e-3, can halve the error; much more diverges.
    """

    steps: Count = 2000
    optimizer: Literal["soap", "adam"] = "soap"
    learning_rate: Rate = 4e-3
    slow_momentum: Annotated[NonNegative, Search(0, 12)] = field(default=0.0, kw_only=True)

    @property
    def _length(self) -> str:
        """The length of the training, in words."""
        return f"{self.seconds:g} seconds" if self.seconds else f"{self.steps:,} steps"

    def _optimizer(
        self, steps: int, weight_decay: float = 0.0, decays: Callable[[Any], Any] | None = None
    ) -> optax.GradientTransformation:
        """Return the optimiser of a stage. The decay is as in `scheduled_soap`; Adam has none."""
        if self.optimizer == "adam":
            return self._adam(steps)
        return scheduled_soap(self.learning_rate, steps, self.slow_momentum, weight_decay, decays)

    def _adam(self, steps: int) -> optax.GradientTransformation:
        """Return the authors' optimiser: by default, Adam at a constant rate."""
        return optax.adam(self.learning_rate)


def departures(candidates: dict[str, bool]) -> str:
    """Join into a remark those of the ways to depart from the authors that apply."""
    return "; ".join(words for words, applies in candidates.items() if applies)
