"""The columns of medians in each view, and their legends."""

from collections.abc import Callable, Sequence
from typing import Any

from bench.presentation.quantities import count, duration, memory, ratio, scientific

# The header, the entry of a Row, and how to print it.
Column = tuple[str, str, Callable[[Any], str]]

SUMMARY: Sequence[Column] = (
    ("MSE", "mse", scientific),
    ("parameters", "parameters", count),
    ("latent", "latent_dim", count),
    ("fit", "fit_s", duration),
    ("query", "field_s", duration),
    ("speedup", "speedup", ratio),
    ("matched", "speedup_matched", ratio),
)
ERRORS: Sequence[Column] = (
    ("worst run", "worst_rel_error", scientific),
    ("parameters", "parameters", count),
    ("drift", "invariant_drift", scientific),
)
SPEED: Sequence[Column] = (
    ("latent", "latent_s", duration),
    ("probes", "probes_s", duration),
    ("field", "field_s", duration),
    ("speedup", "speedup", ratio),
    ("matched", "speedup_matched", ratio),
    ("at probes", "speedup_probes", ratio),
    ("paper's", "speedup_paper", ratio),
)
COST: Sequence[Column] = (
    ("fit", "fit_s", duration),
    ("compile", "compile_s", duration),
    ("break-even", "break_even", count),
    ("queries/s", "throughput", ratio),
    ("batch speedup", "speedup_batch", ratio),
    ("peak memory", "peak_memory", memory),
    ("drift", "invariant_drift", scientific),
)
LEGENDS = {
    "field_s": "A query is the full field at all times.",
    "speedup": "speedup: over the default solver.",
    "speedup_matched": "matched: over a solver of equal error.",
    "break_even": "break-even: queries that pay back data and fit.",
    "speedup_batch": "batch: 16 at once.",
    "invariant_drift": "drift: of conserved quantities.",
}
