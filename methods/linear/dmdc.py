"""Dynamic mode decomposition with control (Proctor, Brunton and Kutz, 2016), in continuous time."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from methods.contract import Context, Physics
from methods.linear.basis import BasisMethod
from methods.linear.identification.model import IdentifiedModel
from methods.options import Positive, Search
from problems.trajectories import Trajectories


@dataclass(frozen=True)
class DMDc(BasisMethod):
    """A stable linear system on the POD basis, from snapshots and signals alone.

    Each option that is None is chosen by simulating held-out training data.

    Attributes:
        rank: The number of modes.
        delays: How many consecutive frames the next one depends on. Data with few values in a
            frame needs more than 1.
        degree: The degree of the matrices, as polynomials in the parameters.
        penalty: The Tikhonov regulariser over the square root of the number of samples, for fields
            scaled to a variance of 1.
    """

    takes = frozenset({"free_starts", "inputs"})
    needs = frozenset({"two_frames", "inputs"})

    delays: Annotated[int | None, Meta(ge=1, le=64), Search(1, 16, log=True)] = None
    degree: Annotated[int | None, Meta(ge=0, le=8), Search(0, 4)] = None
    penalty: Annotated[Positive | None, Search(1e-8, 0.1, log=True)] = None

    def decline(self, data: Trajectories, equation: Physics) -> str | None:
        if reason := super().decline(data, equation):
            return reason
        if self.delays and len(data.times) < (needed := 3 * self.delays):
            return f"needs at least {needed} training frames, and has {len(data.times)}"
        return None

    def fit(self, data: Trajectories, equation: Physics, context: Context) -> IdentifiedModel:
        fixed = {"delays": self.delays, "degree": self.degree, "penalty": self.penalty}
        return IdentifiedModel.fit(data, context, self.rank, nonlinear=False, **fixed)
