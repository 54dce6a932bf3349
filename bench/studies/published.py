"""Figures that others published. None of them was measured by this project."""

from typing import NamedTuple

PAPER = "Berman and Peherstorfer, CoLoRA, ICML 2024, arXiv:2402.14646"
SOURCES = {"paper": f"Table 1 of {PAPER}", "code": "the README of the CoLoRA authors' code"}


class Quoted(NamedTuple):
    method: str
    source: str
    mse: str = "-"  # as published
    rel_error: str = "-"
    parameters: int | None = None

    @property
    def in_windows(self) -> bool:
        """The rivals' MSEs come from forecasts of short windows, and CoLoRA's from whole runs."""
        return self.mse != "-" and self.method != "CoLoRA-D"


BENCHMARKS = {
    "wave": [
        Quoted("CoLoRA-D", "paper", mse="1.891e-7", parameters=7505),
        Quoted("MP-PDE", "paper", mse="9.256e-7"),
        Quoted("DINo", "paper", mse="9.495e-6", parameters=579_776),
        Quoted("DeepONet", "paper", mse="1.847e-2"),
        Quoted("CoLoRA-D", "code", rel_error="9.22e-4", parameters=7505),
        Quoted("DINo", "code", rel_error="6.89e-3", parameters=208_936),
    ],
    "shallow-water": [
        Quoted("CoLoRA-D", "paper", mse="3.19e-6", parameters=335_744),
        Quoted("CORAL", "paper", mse="3.44e-6", parameters=1_049_344),
        Quoted("DINo", "paper", mse="4.48e-5", parameters=2_022_912),
        Quoted("MP-PDE", "paper", mse="9.37e-5"),
        Quoted("DeepONet", "paper", mse="6.54e-3"),
    ],
    "inviscid-burgers": [
        Quoted("CoLoRA-D", "code", rel_error="2.74e-4", parameters=4521),
        Quoted("CROM", "code", rel_error="1.93e-3", parameters=19_470),
    ],
}
BENCHMARKS["shallow-water-t42"] = BENCHMARKS["shallow-water"]
_TOLD = (
    "The measured methods that step in time are given the first frame. The others are given the "
    "true parameters, like the quoted CoLoRA. The quoted rivals forecast short windows instead."
)
_OTHER_FLOW = (
    "The generator of the published data is not public, and the flow is sensitive to its details, "
    "so the quoted figures are context and no target."
)
_COARSER = "This flow has half the published resolution, which leaves ripples and makes it harder."
_SHOWN = (
    "In-t is the first half of a window, with the frame that is given, and Out-t the second. "
    "We take the quoted figures to be In-t, which is not confirmed. Our windows keep their runs' "
    "parameters, which the published ones lack."
)
# By problem, and by whether it is cut into windows.
PROTOCOLS = {
    ("wave", False): (
        f"The data and the split are DINo's. {_TOLD} The CoLoRA paper states no split, and trains "
        "for 250,000 steps on whole snapshots."
    ),
    ("wave", True): f"The data, the split and the windows are DINo's. {_SHOWN}",
    ("shallow-water", False): f"{_OTHER_FLOW} {_TOLD} The quoted CoLoRA takes 2,000,000 steps.",
    ("shallow-water", True): f"{_OTHER_FLOW} {_SHOWN}",
    ("shallow-water-t42", False): f"{_COARSER} {_OTHER_FLOW} {_TOLD}",
    ("shallow-water-t42", True): f"{_COARSER} {_OTHER_FLOW} {_SHOWN}",
    ("inviscid-burgers", False): (
        "The discretisation is that of CROM, whose split and start time are not public. CROM "
        "integrates the equation in its latent space; no other method here uses it."
    ),
}

# The paper's Table 2: relative errors from 10 and from 100 training trajectories.
DATA_EFFICIENCY = {
    "vlasov": {
        "colora-d": ("2.37e-3", "9.87e-4"),
        "colora-eq": ("2.73e-3", "1.58e-3"),
        "ffno": ("7.48e-2", "8.57e-3"),
    },
    "burgers": {
        "colora-d": ("1.76e-3", "4.96e-4"),
        "colora-eq": ("3.99e-3", "2.27e-3"),
        "ffno": ("2.40e-2", "5.11e-3"),
    },
    "rde": {
        "colora-d": ("4.47e-4", "2.05e-4"),
        "colora-eq": ("1.79e-3", "1.49e-3"),
        "ffno": ("5.69e-3", "2.21e-3"),
    },
}
