"""What all neural operators share as methods: the data that they take, and their training."""

from dataclasses import dataclass
from importlib.util import find_spec

from methods.contract import Context, Model, Physics, require
from methods.operators.options import OperatorOptions
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class NeuralOperator(OperatorOptions):
    """A network that maps a state to a later one: trained on pairs of frames, and rolled out."""

    takes = frozenset({"free_starts"})
    needs = frozenset({"grid", "two_frames"})

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if not (find_spec("torch") and find_spec("neuralop")):
            return (
                "needs torch and neuraloperator: "
                'run pip install ".[operators]" in a clone of rombench'
            )
        return super().decline(data, equation)

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> Model:
        reason = self.decline(data, equation)
        require(reason is None, f"{type(self).__name__} {reason}")
        from methods.operators.training import train

        return train(self, data, context)
