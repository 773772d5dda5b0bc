"""Whether the intervals of counts, proportions and classes hold, and how fast classes are mapped.

    python benchmarks/kinds.py coverage [SEEDS]
    python benchmarks/kinds.py speed

`coverage` simulates surveys of 200 samples whose effort varies a hundredfold. It gives how often
95% intervals hold the true rate at a place, and how often 90% intervals hold the true total of the
whole square and of each quarter. For classes, the totals are their areas.

`speed` maps five classes from 1,000 samples to a million cells, beside one automatic map.
"""

import sys
import time
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import special

import geokrige as gk

SIDE = 10_000
CELLS_ALONG = 100
SAMPLE_COUNT = 200
CRS = 32631

ROUGH = gk.Exponential(partial_sill=1, range=5000)
SMOOTH = gk.Matern(partial_sill=1, range=3500, smoothness=2.5)
PATCHY = gk.Nugget(0.2) + gk.Spherical(partial_sill=0.8, range=2500)

# The kind, the hidden field, and the truth from that field.
SURVEYS = {
    "counts, rare": ("counts", ROUGH, lambda f: 0.03 * np.exp(0.8 * f)),
    "counts, smooth": ("counts", SMOOTH, lambda f: 0.3 * np.exp(0.7 * f)),
    "counts, skewed": ("counts", ROUGH, lambda f: 0.5 * np.exp(1.4 * f)),
    "counts, patchy": ("counts", PATCHY, lambda f: 2 * np.exp(0.8 * f)),
    "counts, mild": ("counts", SMOOTH, lambda f: np.maximum(1 + 0.3 * f, 0.01)),
    "proportions, rare": ("proportions", ROUGH, lambda f: special.expit(-3.5 + f)),
    "proportions, smooth": ("proportions", SMOOTH, lambda f: special.expit(-1 + f)),
    "proportions, patchy": ("proportions", PATCHY, lambda f: special.expit(1.5 * f)),
}

HALF = SIDE / 2
DISTRICTS = [shapely.box(0, 0, SIDE, SIDE)] + [
    shapely.box(x, y, x + HALF, y + HALF) for x in (0, HALF) for y in (0, HALF)
]


def hidden_fields(variogram, count, seed):
    """A table of cells, and the fields there as (field, cell)."""
    fields = gk.simulate(
        variogram, n=count, seed=seed, bounds=(0, 0, SIDE, SIDE), resolution=SIDE / CELLS_ALONG
    )["simulation"]
    x, y = np.meshgrid(fields.x, fields.y)
    cells = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x.ravel(), y.ravel()), crs=CRS)
    return cells, fields.to_numpy().reshape(count, -1)


def held(table, name, truth):
    return (table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])


def district_means(cells, values):
    return np.array([values[cells.within(district)].mean() for district in DISTRICTS])


def rate_survey(kind, variogram, truth_of, seed):
    random = np.random.default_rng(seed)
    cells, [field] = hidden_fields(variogram, 1, seed)
    truth = truth_of(field)
    rows = random.permutation(len(cells))
    sampled, checked = np.split(rows[: SAMPLE_COUNT + 1000], [SAMPLE_COUNT])
    effort = np.round(2 * 100 ** random.uniform(size=SAMPLE_COUNT))
    if kind == "counts":
        method = gk.CountKriging(exposure="effort")
        found = random.poisson(effort * truth[sampled])
    else:
        method = gk.ProportionKriging(trials="effort")
        found = random.binomial(effort.astype(int), truth[sampled])
    model = method.fit(cells.iloc[sampled].assign(found=found, effort=effort), "found")

    at_places = model.predict(cells.iloc[checked])
    table = model.zonal_stats(DISTRICTS, per_area=1, interval=0.9)
    totals = district_means(cells, truth) * table["area"]
    return {
        "rate held": pd.Series(truth[checked], at_places.index)
        .between(at_places["lower"], at_places["upper"])
        .mean(),
        "total held": held(table, "total", totals).mean(),
        "whole held": held(table, "total", totals)[0],
        "total / truth": table["total"][0] / totals[0],
    }


def class_survey(variogram, seed):
    random = np.random.default_rng(seed)
    cells, fields = hidden_fields(variogram, 4, seed)
    classes = (fields + np.array([[0.5], [0], [0], [-0.7]])).argmax(axis=0)
    sampled = random.permutation(len(cells))[:SAMPLE_COUNT]
    model = gk.ClassKriging().fit(cells.assign(unit=classes).iloc[sampled], "unit")
    table = model.zonal_stats(DISTRICTS, interval=0.9)
    are_held = np.array(
        [
            held(table, f"share_{label}", district_means(cells, classes == label))
            for label in np.unique(classes[sampled])
        ]
    )
    return {"total held": are_held.mean(), "whole held": are_held[:, 0].mean()}


def coverage(seed_count=30):
    seeds = range(int(seed_count))
    results = {
        name: pd.DataFrame(rate_survey(*survey, seed) for seed in seeds).mean()
        for name, survey in SURVEYS.items()
    }
    for name, variogram in {"rough": ROUGH, "smooth": SMOOTH}.items():
        surveys = pd.DataFrame(class_survey(variogram, seed) for seed in seeds)
        results[f"classes, {name}"] = surveys.mean()
    print(
        pd.DataFrame(results).T[list(results["counts, rare"].index)].round(3).to_string(na_rep="")
    )


def speed():
    cells, fields = hidden_fields(ROUGH, 5, seed=0)
    random = np.random.default_rng(0)
    sampled = random.permutation(len(cells))[:1000]
    survey = cells.assign(amount=np.exp(fields[0]), unit=np.array(list("abcde"))[fields.argmax(0)])
    survey = survey.iloc[sampled]
    survey.geometry = gpd.points_from_xy(
        *(survey.get_coordinates() + random.uniform(-40, 40, (1000, 2))).T.to_numpy(), crs=CRS
    )
    seconds = {"amount": [], "unit": []}
    for _ in range(4):  # the first round loads the compiled engine
        for column, times in seconds.items():
            start = time.perf_counter()
            gk.interpolate(survey, column, bounds=(0, 0, SIDE, SIDE), resolution=SIDE / 1000)
            times.append(time.perf_counter() - start)
    one_map, five_classes = (np.median(times[1:]) for times in seconds.values())
    print(
        f"one map {one_map:.2f} s, five classes {five_classes:.2f} s: {five_classes / one_map:.1f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, *arguments = sys.argv[1:]
    {"coverage": coverage, "speed": speed}[task](*arguments)
