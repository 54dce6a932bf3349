"""A twin as an FMI 2.0 co-simulation FMU."""

import hashlib
import zipfile
from collections.abc import Sequence
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bench.delivery.twin.binaries import IDENTIFIER, SOURCE, binaries
from bench.delivery.twin.form import Twin
from bench.delivery.twin.resource import resource
from problems.errors import InputError
from problems.signals import Signal

TEMPLATE = Path(__file__).with_name("modelDescription.xml")
GUID_SIZE = 16  # as in the source


def content(twin: Twin, name: str) -> bytes:
    """Return the FMU, for a model of this name."""
    if not (find_spec("fmpy") and find_spec("ziglang")):
        raise InputError(
            'an FMU needs FMPy and ziglang; install them with `pip install ".[fmu]"` in a clone'
        )
    numbers = resource(twin)
    names = repr([*twin.inputs, *twin.outputs]).encode()
    guid = hashlib.sha256(names + numbers).hexdigest()[:GUID_SIZE]
    members = {
        "modelDescription.xml": _description(twin, name, guid).encode(errors="replace"),
        "resources/model.bin": guid.encode() + numbers,
        f"sources/{SOURCE.name}": SOURCE.read_bytes(),
        **binaries(),
    }
    with zipfile.ZipFile(file := BytesIO(), "w") as archive:
        for path, data in members.items():
            member = zipfile.ZipInfo(path)
            member.external_attr = (0o100755 if path.startswith("binaries") else 0o100644) << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def responses(content: bytes, signals: Sequence[Signal]) -> list[np.ndarray]:
    """Return an FMU's outputs (k, s) at each signal's own times, as FMPy finds them."""
    import fmpy

    with TemporaryDirectory() as folder:
        fmpy.extract(BytesIO(content), folder)
        description = fmpy.read_model_description(
            folder, validate_variable_names=True, validate_model_structure=True
        )
        outputs = [each.variable.valueReference for each in description.outputs]
        instance = fmpy.instantiate_fmu(folder, description)
        try:
            return [drive(instance, signal, outputs) for signal in signals]
        finally:
            instance.freeInstance()


def drive(instance: Any, signal: Signal, outputs: Sequence[int]) -> np.ndarray:
    """Step an FMPy instance from each of a signal's times to the next, and return its outputs."""
    times, inputs = signal.times, list(range(len(signal.names)))
    _, starts, ends = signal.pieces(times)
    instance.reset()
    instance.setupExperiment(startTime=times[0])
    instance.enterInitializationMode()
    instance.setReal(inputs, signal.values[0])
    instance.exitInitializationMode()
    rows = [instance.getReal(outputs)]
    for piece, step in enumerate(np.diff(times)):
        slopes = (ends[piece] - starts[piece]) / step
        instance.setRealInputDerivatives(inputs, [1] * len(inputs), slopes)
        instance.doStep(times[piece], step)
        instance.setReal(inputs, signal.values[piece + 1])
        rows.append(instance.getReal(outputs))
    instance.terminate()
    return np.array(rows)


def _description(twin: Twin, name: str, guid: str) -> str:
    import jinja2

    states = len(twin.system.x0)
    template = jinja2.Template(
        TEMPLATE.read_text("utf-8"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return template.render(
        twin=twin,
        name="".join(filter(str.isprintable, name)),
        guid=guid,
        identifier=IDENTIFIER,
        source=SOURCE.name,
        times=twin.times.tolist(),
        step=float(np.median(np.diff(twin.times))),
        starts=twin.system.u0.astype(float).tolist(),
        # For each output, the places of the inputs that act on it at once.
        direct=[
            (np.flatnonzero(form.slopes[:, states:].any(axis=0)) + 1).tolist()
            for form in twin.outputs.values()
        ],
    )
