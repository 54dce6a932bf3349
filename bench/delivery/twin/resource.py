"""The numbers that an FMU's C code reads. twin.c describes their layout."""

import numpy as np

from bench.delivery.twin.form import Twin
from problems.expressions.forms import Form
from problems.signals import Signal

TICK = 2**-8  # the most that A times a tick may be, in the 1-norm
LEAF = 8  # the most rows in a leaf


def resource(twin: Twin) -> bytes:
    system, span = twin.system, np.ptp(twin.times)
    (states, inputs), u0 = system.B.shape, system.u0
    width = states + inputs + 1
    matrix = np.zeros((width + inputs, width + inputs))
    matrix[:states, :width] = np.column_stack([system.A, system.B, -system.B @ u0])
    matrix[states : states + inputs, width:] = np.eye(inputs)
    rate = max(np.abs(system.A).sum(axis=0).max(initial=0), 1 / span)
    tick = 2 ** np.floor(np.log2(TICK / rate))
    head = [states, inputs, len(twin.outputs), tick, span, twin.earliest, twin.times[0]]
    parts: list = [head, matrix.T, system.x0, u0, 1, np.zeros(inputs), twin.starting.T]
    sizes = _usual_sizes(twin)
    for form in twin.outputs.values():
        parts += _output(form, u0, sizes)
    return np.concatenate([np.ravel(part) for part in parts]).astype("<f8").tobytes()


def _output(form: Form, u0: np.ndarray, sizes: np.ndarray) -> list:
    """Return an output's numbers, with its rows halved again and again into similar ones."""
    sign = -1 if form.reduction == "min" else 1
    constants = form.constants - form.slopes[:, -len(u0) :] @ u0
    rows = np.unique(sign * np.column_stack([form.slopes, constants]), axis=0)
    depth = max(int(np.ceil(np.log2(len(rows) / LEAF))), 0)
    leaf, width = -(-len(rows) // 2**depth), len(sizes)
    nodes, bounds = np.resize(rows, (1, leaf * 2**depth, width)), []  # some rows come twice
    for _ in range(depth):
        widest = (np.ptp(nodes, axis=1) * sizes).argmax(axis=1)
        order = nodes[np.arange(len(nodes)), :, widest].argsort(axis=1)
        nodes = np.take_along_axis(nodes, order[..., None], 1).reshape(2 * len(nodes), -1, width)
        bounds.append(np.stack([nodes.min(axis=1), nodes.max(axis=1)], axis=1))
    return [[sign, 2**depth, leaf], *bounds, nodes]


def _usual_sizes(twin: Twin) -> np.ndarray:
    """Return how large the states, the inputs and the one get. Only speed depends on them."""
    low, high = np.array(list(twin.inputs.values())).T
    times = np.linspace(twin.times[0], twin.times[-1], 32)
    values = np.random.default_rng(0).uniform(low, high, (len(times), len(low)))
    states = twin.system.states(Signal(tuple(twin.inputs), times, values, "step"), times[0], times)
    return np.abs(np.column_stack([states, values, np.ones(len(times))])).mean(axis=0)
