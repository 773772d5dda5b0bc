"""Time a cube of 1M cells beside PyKrige and gstat, and check that the answers agree.

    python benchmarks/cube.py

The peers krige one of the hundred levels, and their time for it is multiplied. Their time to get
ready is counted once. A peer that is not installed is skipped.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from speed import TOLERANCE, differences, installed

import geokrige as gk
from common import BOUNDS, SIDE, machine, survey, timed

CELLS, DEPTH, NEIGHBORS = 100, 100.0, 32
SCALE, Z_SCALE = 5000.0, 5.0
STRETCH = SCALE / Z_SCALE  # the peers get depths in which the model is isotropic
MODEL = gk.Nugget(0.1) + gk.Exponential(partial_sill=1, scale=SCALE, z_scale=Z_SCALE)
CENTRES, LEVELS = ((np.arange(CELLS) + 0.5) / CELLS * side for side in (SIDE, DEPTH))
SHARED = CELLS // 2  # the level that the peers krige


def with_geokrige(points):
    model = gk.Kriging(variogram=MODEL, neighbors=NEIGHBORS).fit(points, "z", z="depth")
    cube = model.predict_grid(resolution=SIDE / CELLS, bounds=BOUNDS, levels=LEVELS, progress=False)
    return np.ravel([cube["prediction"][SHARED], cube["variance"][SHARED]])


def with_pykrige(table):
    from pykrige import OrdinaryKriging3D

    parameters = {"psill": 1.0, "range": 3 * SCALE, "nugget": 0.1}
    columns = table[["x", "y", "depth", "z"]].to_numpy().T
    kriging, fitting = timed(lambda: OrdinaryKriging3D(*columns, "exponential", parameters))

    def run(x, y):
        level = [LEVELS[SHARED] * STRETCH]
        return kriging.execute("grid", x, y, level, backend="loop", n_closest_points=NEIGHBORS)

    ready = timed(lambda: run(CENTRES[:1], CENTRES[:1]))[1]  # it builds a matrix of all points
    answers, seconds = timed(lambda: run(CENTRES, CENTRES[::-1].copy()))
    return np.ravel(answers), fitting + ready + max(seconds - ready, 0) * CELLS


def with_gstat(table):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "points.csv"))
        numbers = map(str, (NEIGHBORS, CELLS, LEVELS[SHARED] * STRETCH))
        script = Path(__file__).with_name("gstat.R")
        subprocess.run(["Rscript", script, folder, "level", *numbers], check=True)
        result = np.fromfile(Path(folder, "result.bin"))
    return result[1:], result[0] * CELLS


def main(peers):
    points = survey(10_000).assign(depth=np.random.default_rng(1).uniform(0, DEPTH, 10_000))
    table = points.get_coordinates().assign(depth=points["depth"] * STRETCH, z=points["z"])
    with_geokrige(points)  # compiles, or loads the compiled code
    answers, ours = timed(lambda: with_geokrige(points), repeats=5)
    print(f"{machine()}\n{'geokrige':<10}{ours:>8.2f} s", flush=True)
    agreed = True
    for peer in filter(installed, peers):
        theirs, seconds = {"pykrige": with_pykrige, "gstat": with_gstat}[peer](table)
        difference = differences(answers, theirs).max()
        agreed &= difference < TOLERANCE
        print(f"{peer:<10}{seconds:>8.2f} s{seconds / ours:>7.1f}×  {difference:.0e}", flush=True)
    return 0 if agreed else "The answers disagree."


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["gstat", "pykrige"]))
