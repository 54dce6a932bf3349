"""The parameter values at which an export samples a model, and the size that it may have."""

from itertools import product

import numpy as np

from methods.scaling import ParameterScaling
from problems.errors import InputError
from problems.memory import format_bytes

MOST_CORNERS = 64
MOST_BYTES = 2**31 - 2**26  # of an ONNX file, which is one protocol buffer
OVERHANG = 0.05  # of the box, by which points are spread beyond it and then moved onto its faces
SMALLER = "export fewer --times or --points, or raise --tolerance"


class Box:
    """Parameter values within the training ranges. None is handed out twice."""

    def __init__(self, scaling: ParameterScaling) -> None:
        from scipy.stats import qmc

        self._scaling = scaling.with_logarithms()
        self._sequence = qmc.Halton(len(scaling.varying), seed=0)
        self._seen: set[bytes] = set()
        self.low = scaling.runs.min(axis=0)
        self.high = np.where(
            scaling.periods > 0, self.low + scaling.periods, scaling.runs.max(axis=0)
        )

    def corners(self) -> np.ndarray:
        count = len(self._scaling.varying)
        if 2**count > MOST_CORNERS:
            return self._placed(np.random.default_rng(0).integers(2, size=(MOST_CORNERS, count)))
        return self._placed(np.array(list(product((0, 1), repeat=count))))

    def spread(self, count: int) -> np.ndarray:
        """About this many more, in the gaps between the earlier ones and on the faces."""
        unit = self._sequence.random(count) * (1 + 2 * OVERHANG) - OVERHANG
        return self.unseen(self._placed(unit.clip(0, 1)))

    def random(self, count: int) -> np.ndarray:
        return self._placed(np.random.default_rng(1).random((count, len(self._scaling.varying))))

    def unseen(self, parameters: np.ndarray) -> np.ndarray:
        """Those that differ from each other, and from all that came here before."""
        points = self._scaling.embed(self._scaling.unit(parameters)).round(7) + 0.0  # no -0
        new = {point.tobytes(): index for index, point in enumerate(points)}
        kept = [index for key, index in new.items() if key not in self._seen]
        self._seen.update(new)
        return parameters[kept]

    def _placed(self, unit: np.ndarray) -> np.ndarray:
        shares = np.zeros((len(unit), len(self.low)))
        shares[:, self._scaling.varying] = unit
        is_logarithmic = self._scaling.logarithmic
        ratios = np.divide(self.high, self.low, out=np.ones(len(self.low)), where=is_logarithmic)
        linear = self.low + shares * (self.high - self.low)
        return np.where(is_logarithmic, self.low * ratios**shares, linear).clip(self.low, self.high)


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"too large: the export would take {format_bytes(size)} or more, "
            f"and an ONNX file holds 2 GiB; {SMALLER}"
        )
