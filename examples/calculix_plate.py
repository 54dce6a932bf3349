"""Solves a heated aluminium plate in CalculiX, under loads that change with time.

`python calculix_plate.py` makes the folders runs/run1 to runs/run6, and writes load.csv. The plate
is 100 x 50 x 5 mm. A heater of POWER watts covers one corner, and the top is cooled by AIR, in °C.
"""

import subprocess
from pathlib import Path

import numpy as np

COLUMNS, ROWS = 10, 5  # of elements
DECK = """\
*NODE, NSET=ALL
{nodes}
*ELEMENT, TYPE=C3D8, ELSET=PLATE
{elements}
*MATERIAL, NAME=ALUMINIUM
*CONDUCTIVITY
160
*SPECIFIC HEAT
900
*DENSITY
2700
*SOLID SECTION, ELSET=PLATE, MATERIAL=ALUMINIUM
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL, 20
*AMPLITUDE, NAME=POWER
{power}
*AMPLITUDE, NAME=AIR
{air}
*STEP, INC=100000
*HEAT TRANSFER, DIRECT
1, {end}
*DFLUX, AMPLITUDE=POWER
1, S1, 10000
*FILM, AMPLITUDE=AIR
PLATE, F2, 1, 200
*NODE FILE
NT
*END STEP
"""


def solve(folder, times, power, air):
    """Run CalculiX in a new folder, until the last time. It joins the loads' values by lines."""
    grid = np.ndindex(2, ROWS + 1, COLUMNS + 1)
    nodes = [(number, x / 100, y / 100, z / 200) for number, (z, y, x) in enumerate(grid, 1)]
    numbers = np.arange(1, len(nodes) + 1).reshape(2, ROWS + 1, COLUMNS + 1)
    elements = [
        (number, *numbers[:, [y, y, y + 1, y + 1], [x, x + 1, x + 1, x]].ravel())
        for number, (y, x) in enumerate(np.ndindex(ROWS, COLUMNS), 1)
    ]
    tables = {"nodes": nodes, "elements": elements}
    tables |= {"power": np.c_[times, power], "air": np.c_[times, air]}
    cards = {
        name: "\n".join(", ".join(f"{value:g}" for value in row) for row in rows)
        for name, rows in tables.items()
    }
    Path(folder).mkdir(parents=True)
    Path(folder, "job.inp").write_text(DECK.format(end=times[-1], **cards))
    subprocess.run(["ccx", "job"], cwd=folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    for run in range(1, 7):
        random = np.random.RandomState(run)
        times = np.r_[0, np.sort(random.choice(np.arange(1, 120), 12, replace=False)), 120]
        power, air = random.uniform([0, 10], [20, 40], (len(times), 2)).round(1).T
        solve(f"runs/run{run}", times, power, air)
    rows = ["0,15,20", "200,15,35", "210,2,35", "400,2,15"]
    Path("load.csv").write_text("\n".join(["time,POWER,AIR", *rows, ""]))
