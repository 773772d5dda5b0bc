"""The automatic map on simulated surveys whose truth is known, over many seeds.

python benchmarks/automatic.py [SEEDS] [STUDY ...]
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

import geokrige as gk

TARGETS = 300


def frame(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))


def survey(random, size, nugget=0.1):
    """Samples and then targets on a square of side 100, with an exact draw of a field."""
    xy = random.uniform(0, 100, (size + TARGETS, 2))
    h = cdist(xy, xy) / random.choice([8, 15, 25])
    correlation = np.exp(-h) if random.random() < 0.5 else (1 + 2 * h) * np.exp(-2 * h)
    covariance = correlation + nugget * np.eye(len(xy))
    return xy, np.linalg.cholesky(covariance) @ random.normal(size=len(xy))


def waves(random, length):
    """A smooth field that can be evaluated anywhere."""
    k = random.normal(size=(200, 2)) / length / np.sqrt(random.chisquare(5, (200, 1)) / 5)
    phases = random.uniform(0, 2 * np.pi, 200)
    return lambda xy: 0.1 * np.cos(xy @ k.T + phases).sum(axis=1)


def held(method, points):
    model = method.fit(points.iloc[:-TARGETS], "z")
    return model.validate(points.iloc[-TARGETS:]).scores


def covered(found, truth):
    return (found["lower"] <= truth) & (truth <= found["upper"])


def calm_and_rough(random):
    xy, z = survey(random, 300)
    rough = xy[:, 0] > 50
    points = frame(xy, z=z * np.where(rough, 4, 1))
    model = gk.AutoKriging().fit(points.iloc[:-TARGETS], "z")
    hits = covered(model.predict(xy[-TARGETS:], interval=0.9), points["z"].to_numpy()[-TARGETS:])
    rough = rough[-TARGETS:]
    return {"90% coverage, calm": hits[~rough].mean(), "rough": hits[rough].mean()}


def censored(random):
    xy, z = survey(random, 250)
    z = np.exp(z)
    limit = np.quantile(z, 0.6)
    points = frame(xy, z=np.maximum(z, limit), z_censored=z < limit).iloc[:-TARGETS]
    methods = {
        "95% coverage": gk.AutoKriging(),
        "of Kriging": gk.Kriging(transform="log", censored="auto"),
    }
    return {
        name: covered(method.fit(points, "z").predict(xy[-TARGETS:]), z[-TARGETS:]).mean()
        for name, method in methods.items()
    }


def small(random):
    found = {}
    for size in 15, 30, 60:
        xy, z = survey(random, size)
        for name, values in ("normal", z), ("lognormal", np.exp(z)):
            found[f"{name} {size}"] = held(gk.AutoKriging(), frame(xy, z=values))["coverage"]
    return found


def gaussian(random):
    found = {}
    for size in 60, 200:
        xy, z = survey(random, size)
        auto, plain = (held(m, frame(xy, z=z)) for m in (gk.AutoKriging(), gk.Kriging()))
        found[f"CRPS over Kriging's, {size}"] = auto["crps"] / plain["crps"]
    return found


def noise_covariates(random):
    xy, z = survey(random, 150)
    white = {f"white{i}": random.normal(size=len(z)) for i in range(10)}
    smooth = {f"smooth{i}": waves(random, 20)(xy) for i in range(10)}
    points = frame(xy, z=z, **white, **smooth)
    method = gk.AutoKriging(covariates={name: name for name in white | smooth})
    return {
        "RMSE over that without": held(method, points)["rmse"]
        / held(gk.AutoKriging(), points)["rmse"]
    }


def tracks(random):
    """Soundings along six lines and two cross lines, each with an offset and a drift of its own."""
    t, truth = np.arange(0, 500, 5.0), waves(random, 150)
    lines = [np.column_stack([100 * i + 6 * np.sin(t / 40 + i), t]) for i in range(6)]
    xy = np.vstack(lines + [np.column_stack([t, y + 5 * np.sin(t / 30)]) for y in (130, 370)])
    errors = np.repeat(random.normal(0, 0.15, 8), len(t))
    errors += gaussian_filter1d(random.normal(0, 0.1, len(xy)), 1)
    model = gk.AutoKriging().fit(frame(xy, z=2 * truth(xy) + errors), "z")
    cells = random.uniform(0, 500, (2000, 2))
    found, real = model.predict(cells), 2 * truth(cells)
    rmse = np.sqrt(np.mean((found["prediction"] - real) ** 2))
    claims = {f: model.cross_validate(folds=f).scores["rmse"] / rmse for f in ("loo", "map")}
    return {"95% coverage": covered(found, real).mean()} | {
        f"RMSE claimed by {folds}": ratio for folds, ratio in claims.items()
    }


def yield_monitor(random):
    """Raw passes, with 1% zeros and a few spikes of six times the mean."""
    xy = np.stack(np.meshgrid(np.arange(0, 240, 12.0), np.arange(0, 240, 3.0)), -1).reshape(-1, 2)
    truth = waves(random, 40)
    z = np.maximum(10 + 1.5 * truth(xy) + random.normal(0, random.uniform(0.3, 1.2), len(xy)), 0)
    z[random.random(len(z)) < 0.01] = 0
    z[random.choice(len(z), 5)] = 60
    cells, errors = random.uniform(0, 228, (2000, 2)), {}
    for method in gk.InverseDistance(), gk.Kriging(), gk.AutoKriging():
        found = method.fit(frame(xy, z=z), "z").predict(cells)["prediction"]
        errors[type(method).__name__] = np.sqrt(np.mean((found - 10 - 1.5 * truth(cells)) ** 2))
    baseline = errors.pop("InverseDistance")
    return {f"{name}'s RMSE over inverse distance's": e / baseline for name, e in errors.items()}


STUDIES = calm_and_rough, censored, small, gaussian, noise_covariates, tracks, yield_monitor

if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeokrigeWarning)
    seeds = int(sys.argv[1]) if sys.argv[1:] else 40
    for study in STUDIES:
        if study.__name__ in (sys.argv[2:] or [study.__name__]):
            rows = [study(np.random.default_rng(seed)) for seed in range(seeds)]
            for name in rows[0]:
                values = [row[name] for row in rows]
                error = np.std(values) / np.sqrt(seeds)
                print(
                    f"{study.__name__:17}{name:46}{np.mean(values):.3f} ± {error:.3f}", flush=True
                )
