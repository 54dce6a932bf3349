"""What is solved: the data model, the PDEs, their solvers and the dataset store."""

from problems.dataset import Dataset
from problems.domain import Domain
from problems.errors import InputError
from problems.lookup import get_problem
from problems.problem import Output, Problem, Solver, StateSolver
from problems.signals import Signal
from problems.split import Split, make_split
from problems.store import read_dataset, write_dataset
from problems.system import DiscreteSystem, Term
from problems.trajectories import Trajectories

__all__ = [
    "Dataset",
    "DiscreteSystem",
    "Domain",
    "InputError",
    "Output",
    "Problem",
    "Signal",
    "Solver",
    "Split",
    "StateSolver",
    "Term",
    "Trajectories",
    "get_problem",
    "make_split",
    "read_dataset",
    "write_dataset",
]
