"""`simulate --until` against a plain Sobol design, on CalculiX, OpenFOAM and a script.

The tolerance is for the whole box, so the 50 fresh points hold one near each corner. The rest are
random. Sobol gets the benefit of hindsight: it needs the fewest runs that happen to pass at these
points, which nobody could know without making the 50 runs.
"""

import itertools
import json
import shutil
import sys
import warnings

import numpy as np
import pytest

import bench
from methods import Context
from methods.surrogate import Surrogate
from problems import read_dataset
from problems.external.box import distinct
from problems.external.sweep_file import EXAMPLES, Sweep
from problems.outputs import parse_quantity
from tests.problems.readers.test_real_solvers import needs

pytestmark = pytest.mark.long

FRESH, MOST_SOBOL, INSET = 50, 64, 0.02
# A pollutant that is carried along a channel, spreads and decays, by explicit differences.
CHANNEL = """\
import math
speed, spread, decay, cells, steps = {{ speed }}, {{ spread }}, {{ decay }}, 40, 400
c = [math.exp(-(((i / cells - 0.25) / 0.1) ** 2)) for i in range(cells + 1)]
with open("out.csv", "w") as out:
    print("t,x,c", file=out)
    for step in range(steps + 1):
        for i in range(cells + 1) if step % 80 == 0 else ():
            print(step / steps, i / cells, c[i], sep=",", file=out)
        rates = [
            spread * cells**2 * (a - 2 * b + d) - speed * cells * (d - a) / 2 - decay * b
            for a, b, d in zip([0, *c], c, [*c[1:], c[-1]])
        ]
        c = [value + rate / steps for value, rate in zip(c, rates)]
"""
CHANNEL_SWEEP = f"""\
template = "channel"
command = {json.dumps([sys.executable, "-IS", "solve.py"])}
results = "out.csv"
quantities = ["intake=at(c, x=0.6)"]
[parameters]
speed = {{ low = 0.2, high = 0.5 }}
spread = {{ low = 0.01, high = 0.1, log = true }}
decay = {{ low = 0, high = 1 }}
"""


def sweep_in(folder, name):
    path = folder / f"{name}.toml"
    if name == "channel":
        (folder / name).mkdir()
        (folder / name / "solve.py").write_text(CHANNEL)
        path.write_text(CHANNEL_SWEEP)
    elif name == "steels":  # the plate, with its conductivity as a third parameter
        deck = sweep_in(folder, "plate").template.folder / "job.inp"
        deck.write_text(deck.read_text().replace("*CONDUCTIVITY\n45", "*CONDUCTIVITY\n{{ k }}"))
        third = "k = { low = 15, high = 60 }\n[settings]"
        path.write_text((folder / "plate.toml").read_text().replace("[settings]", third))
    else:
        shutil.copytree(EXAMPLES / name, folder / name)
        shutil.copy(EXAMPLES / path.name, path)
    return Sweep.open(path)


def fresh_points(box):
    corners = np.array([*itertools.product([INSET, 1 - INSET], repeat=len(box.names))])
    inside = np.random.default_rng(0).random((FRESH - len(corners), len(box.names)))
    rows = np.vstack([corners, inside]).tolist()
    points = [
        [own.at(share) for own, share in zip(box.ranges.values(), row, strict=True)] for row in rows
    ]
    return distinct(points), len(corners)


def runs_at(sweep, points):
    """A dataset in the order of the points."""
    output = sweep.path.with_suffix(".nc")
    assert not bench.simulate(sweep.path, output, designs=points).failures
    data = read_dataset(output).data
    return data.select(list(map(distinct(data.parameters).index, points)))


def errors(training, fresh, text):
    """Those of the quantity at each fresh point, at its worst time."""
    model = bench.make_method("pod-rbf").fit(training, None, Context(0))
    with warnings.catch_warnings(action="ignore"):
        batches = Surrogate.of("pod-rbf", model, training).predict_many(fresh.parameters)
        predicted = np.concatenate([each.values for each in batches])
    quantity, runs = (
        parse_quantity(text, fresh),
        zip(predicted, fresh.values, fresh.parameters, strict=True),
    )
    return np.array([np.abs(quantity(a, mu) - quantity(b, mu)).max() for a, b, mu in runs])


@pytest.mark.parametrize(
    ("name", "until"),
    [
        pytest.param("plate", {"peak": 0.5}, marks=needs("ccx"), id="plate"),
        pytest.param("steels", {"peak": 0.5}, marks=needs("ccx"), id="steels"),
        pytest.param("cavity", {"backflow": 0.005}, marks=needs("icoFoam"), id="cavity"),
        pytest.param("channel", {"intake": 0.01}, id="channel"),
    ],
)
def test_until_against_sobol(benchmark, report, tmp_path, name, until):
    """Target: within the tolerance at all fresh points, with no more runs than Sobol needs."""
    sweep, [tolerance], output = sweep_in(tmp_path, name), until.values(), tmp_path / "until.nc"
    done = benchmark.pedantic(bench.simulate, (sweep.path, output), {"until": until})
    (points, corners), [text] = fresh_points(sweep.box), sweep.quantities
    fresh, sobol = runs_at(sweep, points), runs_at(sweep, sweep.box.design(MOST_SOBOL))
    own = errors(read_dataset(output).data, fresh, text).max()
    plain = {n: errors(sobol.select(range(n)), fresh, text) for n in range(4, MOST_SOBOL + 1)}

    def needed(first):
        return min((n for n in plain if plain[n][first:].max() <= tolerance), default=np.inf)

    report(
        tolerance=tolerance,
        runs=done.made,
        error=own,
        sobol_error_at_as_many=plain[min(done.made, MOST_SOBOL)].max(),
        sobol_needs=needed(0),
        sobol_needs_without_corners=needed(corners),
    )
    assert done.is_reached and own <= tolerance
    assert done.made <= needed(0)
