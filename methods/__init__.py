"""How it is reduced: the contract, and one file or small package per method."""

from methods.contract import Bound, Context, Method, Model, PredictionError, Projection, Query
from problems.aliases import offer_old_names

__all__ = ["Bound", "Context", "Method", "Model", "PredictionError", "Projection", "Query"]

offer_old_names(__name__)
