"""A method that builds on the model of any other, and has that method's options as its own."""

import dataclasses
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

from methods.contract import (
    Bound,
    Context,
    Method,
    Model,
    Physics,
    Query,
    require,
    unmet_need,
)
from methods.options import options_of, with_options_of
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class Wrapper(Method):
    """The first base of a class whose second is the `wrapped` method, which is its prerequisite.

    So that method's options, ranges and presets are inherited, and its fit is shared.
    """

    wrapped: ClassVar[type[Method]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if inner := vars(cls).get("wrapped"):  # the parameters alone must determine a run
            cls.takes = frozenset(inner.takes) - {"free_starts", "inputs"}
            cls.uses_system = inner.uses_system

    @classmethod
    def around(cls, inner: type[Method], name: str) -> type[Method]:
        """Return the class of this wrapper on a method. Its option `of` holds the `name`."""
        require(not issubclass(inner, Bound), f"{name} is a bound, and cannot predict")
        require(not issubclass(inner, cls), f"{name} is {cls.__name__.lower()} already")
        own = {*options_of(cls), *(() if issubclass(inner, Wrapper) else ["of"])}
        shared = ", ".join(sorted(own & {*options_of(inner)}))
        require(not shared, f"{name} has an option {shared} too; rename that one")
        return _made(cls, inner)

    def prerequisite(self) -> Method:
        return with_options_of(self, self.wrapped)

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        return unmet_need(self, data, equation) or self.prerequisite().decline(data, equation)

    def memory_needed(self, data: Trajectories) -> int:
        return Method.memory_needed(self, data)

    def remark(self) -> str | None:
        return self.prerequisite().remark()

    def wrapped_model(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        """Return the wrapped method's model, which the harness has usually fitted."""
        model = context.prerequisite or self.prerequisite().fit(data, equation, context)
        assert isinstance(model, Model)
        return model


@dataclass(frozen=True, eq=False)
class WrappedModel(Model):
    """Leaves to its `source` whatever starts from a state that is the user's own, or observed."""

    source: Model

    @property
    def uses_initial(self) -> bool:  # type: ignore[override]
        return self.source.uses_initial

    @property
    def forecasts(self) -> bool:  # type: ignore[override]
        return self.source.forecasts

    def steps_from(self, query: Query) -> bool:
        """Whether the source follows a state that the parameters do not determine."""
        return query.custom_initial and self.uses_initial


def innermost(method: Method) -> type[Method]:
    """Return a method's class; for a wrapper, that of the method within, which may be a plug-in."""
    cls = type(method)
    while issubclass(cls, Wrapper) and "wrapped" in vars(cls):
        cls = cls.wrapped
    return cls


@cache
def _made(wrapper: type[Wrapper], inner: type[Method]) -> type[Method]:
    def reduce(method: Method) -> tuple:  # no other process has this class under a name
        return _unpickled, (wrapper, method.prerequisite(), vars(method))

    cls = dataclasses.make_dataclass(
        wrapper.__name__.lower(),
        [("of", str, dataclasses.field(kw_only=True))],
        bases=(wrapper, inner),
        namespace={"wrapped": inner, "__reduce__": reduce},
        frozen=True,
    )
    cls.__module__ = wrapper.__module__  # whose source is the key of its fits
    return cls


def _unpickled(wrapper: type[Wrapper], inner: Method, state: dict[str, Any]) -> Method:
    method = object.__new__(_made(wrapper, type(inner)))
    vars(method).update(state)
    return method
