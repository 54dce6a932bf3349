"""How it is reduced: the contract, and one file or small package per method."""

from methods.batch import BatchModel, Start
from methods.contract import (
    Bound,
    Context,
    Method,
    Model,
    Physics,
    PredictionError,
    Projection,
    Query,
)
from methods.options import Search
from methods.state_space import StateSpace

__all__ = [
    "BatchModel",
    "Bound",
    "Context",
    "Method",
    "Model",
    "Physics",
    "PredictionError",
    "Projection",
    "Query",
    "Search",
    "Start",
    "StateSpace",
]
