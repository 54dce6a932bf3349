"""A twin as its state-space matrices, in a MATLAB file."""

from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO

import numpy as np

from bench.delivery.twin.form import Twin
from methods.state_space import StateSpace
from problems.errors import InputError
from problems.signals import Signal


def content(twin: Twin, name: str) -> bytes:
    """Return the file. Vectors are columns, and lists of names are cell arrays."""
    from scipy.io import savemat

    for output, form in twin.outputs.items():
        if len(form.constants) > 1:
            raise InputError(
                f"quantity {output} is a {form.reduction} over many values, which is not linear, "
                "so no matrix gives it; export an .fmu, or name linear quantities with "
                "--quantity, such as a mean or the value at a point"
            )
    system, forms = twin.system, twin.outputs.values()
    from_state, direct = np.hsplit(np.vstack([each.slopes for each in forms]), [len(system.x0)])
    arrays = {
        "A": system.A,
        "B": system.B,
        "C": from_state,
        "D": direct,
        "dt": 0.0,
        "K": twin.starting,
    }
    arrays |= {"x0": system.x0, "u0": system.u0, "y0": [each.constants[0] for each in forms]}
    names = {"inputs": twin.inputs, "outputs": twin.outputs}
    variables = {key: np.array(each, float) for key, each in arrays.items()}
    variables |= {key: np.array(list(each), object) for key, each in names.items()}
    savemat(file := BytesIO(), variables, oned_as="column")
    return file.getvalue()


def responses(content: bytes, signals: Sequence[Signal]) -> list[np.ndarray]:
    """Return a file's outputs (k, s) at each signal's own times."""
    from scipy.io import loadmat

    read = loadmat(BytesIO(content))
    vectors = (read[key].ravel() for key in ("x0", "u0", "y0"))
    system = StateSpace(*(read[key] for key in "ABCD"), *vectors)
    starts = [system.x0 + read["K"] @ (each.values[0] - system.u0) for each in signals]
    return [
        replace(system, x0=start).outputs(each, each.times[0], each.times)
        for each, start in zip(signals, starts, strict=True)
    ]
