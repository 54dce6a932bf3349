"""What all neural operators share as methods: the data that they take, and their training."""

from dataclasses import dataclass
from importlib.util import find_spec

from methods.contract import STEPS_IN_TIME, Context, Model, Physics, require
from methods.operators.options import OperatorOptions
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class NeuralOperator(OperatorOptions):
    """A network that maps a state to a later one: trained on pairs of frames, and rolled out."""

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if not (find_spec("torch") and find_spec("neuralop")):
            return (
                "needs torch and neuraloperator: "
                'run pip install ".[operators]" in a clone of rombench'
            )
        if data.steady:
            return STEPS_IN_TIME
        if data.domain.shape is None:
            return "needs a grid for its Fourier transforms, and the points are scattered"
        if not data.domain.is_uniform:
            return "needs an evenly spaced grid for its Fourier transforms, and this one is uneven"
        if len(data.times) < 2:
            return "learns to step in time, and the training data has a single frame"
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        reason = self.decline(data, equation)
        require(reason is None, f"{type(self).__name__} {reason}")
        from methods.operators.training import train

        return train(self, data, context)
