"""How it is reduced: the contract, and one file or small package per method."""

from methods.contract import Bound, Context, Method, Model, PredictionError, Projection, Query
from methods.options import Search

__all__ = [
    "Bound",
    "Context",
    "Method",
    "Model",
    "PredictionError",
    "Projection",
    "Query",
    "Search",
]
