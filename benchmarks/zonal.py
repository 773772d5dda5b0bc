"""How often the 90% intervals of zonal_stats hold the truth, over simulated fields.

    python benchmarks/zonal.py [FIELDS] [CASE...]

Each field is made by circulant embedding on 256 × 256 cells, sampled at 300 of them, and cut into
25 Voronoi districts. The threshold is near the 70th percentile. "weighted" columns use a
population that is heaped in towns. Intervals of one field err together, so the standard errors
are over fields.
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import fft, spatial

import geokrige as gk

SIDE, SAMPLES, DISTRICTS, CRS = 256, 300, 25, "EPSG:32631"
STEP, WEST, SOUTH = 10.0, 500_000.0, 5_000_000.0


def field(random, scale, nugget):
    """A field of unit sill, with an exponential variogram whose scale is in cells."""
    lags = np.minimum(np.arange(2 * SIDE), 2 * SIDE - np.arange(2 * SIDE))
    spectrum = fft.rfft2(np.exp(-np.hypot(lags, lags[:, None]) / scale)).real.clip(0)
    smooth = fft.irfft2(fft.rfft2(random.normal(size=(2 * SIDE,) * 2)) * np.sqrt(spectrum))
    noise = random.normal(size=(SIDE, SIDE))
    return np.sqrt(1 - nugget) * smooth[:SIDE, :SIDE] + np.sqrt(nugget) * noise


def known(scale, nugget):
    variogram = gk.Exponential(partial_sill=1 - nugget, scale=scale * STEP) + gk.Nugget(nugget)
    return gk.Kriging(variogram=variogram)


#: The method, the scale in cells, the nugget's share, and whether the field is lognormal.
CASES = {
    "known": (known(25, 0.2), 25, 0.2, False),
    "known-rough": (known(5, 0), 5, 0, False),
    "kriging": (gk.Kriging(), 25, 0.2, False),
    "kriging-log": (gk.Kriging(transform="log"), 25, 0.2, True),
    "auto": (gk.AutoKriging(), 25, 0.2, True),
    "auto-no-nugget": (gk.AutoKriging(), 40, 0, True),
    "auto-noisy": (gk.AutoKriging(), 25, 0.5, True),
}


def trial(seed, method, scale, nugget, skewed):
    random = np.random.default_rng(seed)
    truth = field(random, scale, nugget).ravel()
    truth, threshold = (np.exp(truth), 1.7) if skewed else (truth, 0.5)
    x, y = (origin + (np.arange(SIDE) + 0.5) * STEP for origin in (WEST, SOUTH))
    xy = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    rows = random.choice(len(xy), SAMPLES, replace=False)
    points = gpd.GeoDataFrame({"z": truth[rows]}, geometry=shapely.points(xy[rows]), crs=CRS)
    seats = (WEST, SOUTH) + random.random((DISTRICTS, 2)) * SIDE * STEP
    box = shapely.box(WEST, SOUTH, WEST + SIDE * STEP, SOUTH + SIDE * STEP)
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=box, ordered=True)
    districts = gpd.GeoSeries(shapely.intersection(cells.geoms, box), crs=CRS)
    district = spatial.KDTree(seats).query(xy)[1]
    people = np.exp(1.5 * field(random, 10, 0))
    raster = xr.DataArray(people, {"y": y, "x": x}).rio.write_crs(CRS)
    model, out = method.fit(points, "z"), {}
    for label, weights, each in ("", None, np.ones(len(xy))), ("weighted ", raster, people.ravel()):
        table = model.zonal_stats(districts, thresholds=threshold, weights=weights, interval=0.9)
        for name, values in ("mean", truth), (f"share_above_{threshold}", truth > threshold):
            real = np.bincount(district, each * values) / np.bincount(district, each)
            held = (table[f"{name}_lower"] <= real) & (real <= table[f"{name}_upper"])
            out[label + name.partition("_")[0]] = held.mean()
    return out


if __name__ == "__main__":
    import rioxarray  # noqa: F401

    warnings.simplefilter("ignore", gk.GeokrigeWarning)
    gk.set_threads(1)
    fields = int(sys.argv[1]) if sys.argv[1:] else 40
    for case in sys.argv[2:] or CASES:
        found = pd.DataFrame([trial(seed, *CASES[case]) for seed in range(fields)])
        shares = (f"{name} {held.mean():.1%} ± {held.sem():.1%}" for name, held in found.items())
        print(f"{case:15}", *shares, sep="  ", flush=True)
