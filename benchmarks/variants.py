"""Time other models and options beside the plain one: 10,000 points, 32 neighbours, 1M cells.

python benchmarks/variants.py [NAME ...]
"""

import sys
import warnings

import numpy as np
import shapely
import xarray as xr

import geokrige as gk
from common import BOUNDS, MODEL, SIDE, machine, survey, timed

POINTS = survey(10_000)
POSITIVE = POINTS.assign(z=np.exp(POINTS["z"] / 2))
CENTRES = (np.arange(1000) + 0.5) * SIDE / 1000
WAVES = np.sin(CENTRES / 3000)[:, None] + np.cos(CENTRES / 4000)
RASTER = xr.DataArray(WAVES, {"y": CENTRES, "x": CENTRES}, ("y", "x"))
CLASSES = gk.Covariate((RASTER > 0).astype(int), categorical=True)
NUGGET = gk.Nugget(0.1)
SHORT = gk.Spherical(partial_sill=0.3, range=2000)
TURNED = NUGGET + gk.Exponential(partial_sill=1, scale=8000, azimuth=30, ratio=0.4)
QUARTER = shapely.Point(SIDE / 2, SIDE / 2).buffer(SIDE / (4 * np.pi) ** 0.5)

# The method's options, the points, and the grid's options
VARIANTS = {
    "plain": ({}, POINTS, {}),
    "anisotropic": ({"variogram": TURNED}, POINTS, {}),
    "matern": (
        {"variogram": NUGGET + gk.Matern(partial_sill=1, scale=3000, smoothness=0.8)},
        POINTS,
        {},
    ),
    "nested": ({"variogram": MODEL + SHORT}, POINTS, {}),
    "trend": ({"trend": 2}, POINTS, {}),
    "drift": ({"covariates": {"waves": RASTER}}, POINTS, {}),
    "classes": ({"covariates": {"class": CLASSES}}, POINTS, {}),
    "sectors": ({"neighbors": gk.Neighborhood(max_points=32, sectors=8)}, POINTS, {}),
    "auto": ({"neighbors": "auto"}, POINTS, {}),
    "clustered": ({}, survey(10_000, clustered=True), {}),
    "log": ({"transform": "log"}, POSITIVE, {"thresholds": [2]}),
    "boxcox": ({"transform": "boxcox"}, POSITIVE, {"thresholds": [2]}),
    "normal_score": ({"transform": "normal_score"}, POSITIVE, {"thresholds": [2]}),
    "quarter_masked_in": ({}, POINTS, {"mask": QUARTER}),
    "cell_blocks": ({}, POINTS, {"block": "cell"}),
    "simulation": ({}, POINTS, {}),
}


def work(name):
    options, points, grid = VARIANTS[name]
    model = gk.Kriging(**{"variogram": MODEL, "neighbors": 32} | options).fit(points, "z")
    make = model.simulate if name == "simulation" else model.predict_grid
    return make(resolution=100, bounds=BOUNDS, progress=False, **grid)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeokrigeWarning)
    print(machine())
    plain = None
    for name in ["plain", *(sys.argv[1:] or list(VARIANTS)[1:])]:
        work(name)
        seconds = timed(lambda name=name: work(name), repeats=3)[1]
        plain = plain or seconds
        print(f"{name:<20}{seconds:>7.2f} s{seconds / plain:>7.1f}× the plain time", flush=True)
