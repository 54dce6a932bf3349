"""The columns of numbers in each view, and their legends."""

from collections.abc import Callable, Sequence
from typing import Any

from bench.presentation.quantities import count, duration, memory, ratio, scientific

# The header, the entry of a Row or a Rung, and how to print it.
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
    ("centered", "centered_error", scientific),
    ("worst cv", "worst_cv_error", scientific),
    ("centered cv", "cv_centered_error", scientific),
    ("MSE", "mse", scientific),
    ("parameters", "parameters", count),
    ("latent", "latent_dim", count),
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
    ("batch matched", "speedup_batch_matched", ratio),
    ("peak memory", "peak_memory", memory),
)
FORECASTS: Sequence[Column] = (
    ("MSE in", "mse_in", scientific),
    ("MSE out", "mse_out", scientific),
    ("valid time", "valid_time", lambda time: "-" if time is None else f"{time:.3g}"),
    ("spectrum", "spectrum_error", scientific),
)
LADDER: Sequence[Column] = (
    ("prepare", "prepare_s", duration),
    ("field", "field_s", duration),
    ("probes", "probes_s", duration),
    ("batch", "batch_s", duration),
)
LEGENDS = {
    "centered_error": "centered: the worst field's error, over its variation about its mean.",
    "mse_in": "MSE in: over a window's first half, the given frame included; out: over the second.",
    "valid_time": "valid time: how long the correlation with the truth stays above 0.8.",
    "spectrum_error": "spectrum: the relative error of the time-averaged energy spectrum.",
    "field_s": "A query is the full field at all times.",
    "speedup": "speedup: over the default solver.",
    "speedup_matched": "matched: the speedup over a solver of equal error.",
    "speedup_probes": "at probes: the matched speedup when only a few points are asked for.",
    "break_even": "break-even: how many queries pay back the data and the fit.",
    "speedup_batch": "batch speedup: over the default solver, with 16 queries at once.",
    "speedup_batch_matched": "batch matched: over a solver of equal error, with 16 at once.",
    "invariant_drift": "drift: the relative change of conserved quantities.",
    "prepare_s": "prepare: done once for all parameter values, like a method's fit.",
    "batch_s": "batch: the time of each solve, with 16 at once.",
}
