"""From a saved model to a file that runs without rombench."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from bench.delivery.onnx_export import SAMPLES, TOLERANCE, Export, onnx_file
from bench.delivery.twin.checking import FORMATS, TwinExport, twin_file
from bench.measuring.timing import Progress, no_progress
from bench.planning.plan import listed
from methods.surrogate import Surrogate, load_model
from problems.errors import InputError
from problems.storage.cache import write_file
from problems.storage.guard import writes

SUFFIXES = (".onnx", *FORMATS)


@writes(SUFFIXES)
def export(
    model: Surrogate | Path | str,
    output: Path | str,
    *,
    mu: ArrayLike | Mapping[str, float] | None = None,
    quantities: Sequence[str] = (),
    initial: ArrayLike | Path | str | None = None,
    tolerance: float = TOLERANCE,
    times: ArrayLike | None = None,
    points: ArrayLike | Path | str | None = None,
    samples: int = SAMPLES,
    double: bool = False,
    force: bool = False,
    progress: Progress = no_progress,
) -> Export | TwinExport:
    """Write a model as a file that needs no rombench, as `rombench export` does.

    A model of parameters alone becomes an `.onnx` file. Its input is `parameters` (batch, p), and
    its output `values` (batch, k, n, c). Its metadata holds the names, ranges, times and points.

    A linear model with inputs becomes a twin at given parameters: an `.fmu` for co-simulation, or
    its state-space matrices in a `.mat` file.

    Args:
        model: A saved model, or one from `load_model`.
        output: The file, whose suffix chooses the format. It is replaced only on success, and
            never if it is an input.
        mu: For a twin, the parameters, as `Surrogate.predict` takes them.
        quantities: For a twin, its outputs, as `predict` takes them. By default, those that the
            model was fitted with. They are taken over the whole domain, also with `points`.
        initial: For a twin, the state to start from, or a file of it.
        tolerance: For ONNX, the largest `Export.distance` to accept.
        times: For ONNX, the times that the file answers at. By default, the training times.
        points: Coordinates (points, axes), or a file of them. ONNX answers there, and not at the
            training points. A twin gets an output for each field at each of them.
        samples: For ONNX, the most predictions to ask of the model before giving up. Half go to
            testing.
        double: For ONNX, whether the input and the output are float64, and not float32.
        force: Whether to replace a file that rombench did not write.
        progress: Called as `progress(done, total)`, in predictions. It may finish early.

    Returns:
        How far the file is from the model: an `Export` for ONNX, and otherwise a `TwinExport`.

    Raises:
        InputError: If the model or an argument does not suit the format, if the file does not
            follow the model, or if the extra `export` or `fmu` is needed and not installed.
    """
    from problems.readers.queries import read_points, read_state

    suffix = Path(output).suffix.lower()
    for_onnx = {
        "--tolerance": tolerance != TOLERANCE,
        "--times": times is not None,
        "--samples": samples != SAMPLES,
        "--double": double,
    }
    for_twins = {"--mu": mu is not None, "--quantity": quantities, "--initial": initial is not None}
    for option, is_given in (for_onnx if suffix in FORMATS else for_twins).items():
        if is_given:
            others = ".onnx" if suffix in FORMATS else " or ".join(FORMATS)
            raise InputError(f"{option} is for an export to {others}, and not to {suffix}")
    surrogate = model if isinstance(model, Surrogate) else load_model(model)
    frames = surrogate.first_frames
    if isinstance(points, Path | str):
        points = read_points(Path(points), frames.domain.axes, frames)
    if isinstance(initial, Path | str):
        initial = read_state(Path(initial), frames)
    report: Export | TwinExport
    if suffix in FORMATS:
        wanted = () if mu is None else mu, listed(quantities), points, initial
        content, report = twin_file(surrogate, Path(output), *wanted)
    else:
        content, report = onnx_file(surrogate, times, points, tolerance, samples, double, progress)
    write_file(Path(output), content)
    return report
