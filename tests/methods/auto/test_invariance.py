"""Every layer and table follows a change of unit, and ignores row order and a shift of place."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige as gk
import support

SIZE = 70
XY = np.random.default_rng(0).uniform(0, 100, (SIZE, 2))
LATENT = 0.9 * support.waves(14, 2)(XY) + np.random.default_rng(1).normal(0, 0.4, SIZE)
SKEWED = 4 * np.exp(LATENT)
NONE = np.zeros(SIZE, bool)
#: Values, which of them are detection limits, and a threshold.
SURVEYS = {
    "signed": (LATENT, NONE, 0.5),
    "skewed": (SKEWED, NONE, 7),
    "zeros": (np.where(SKEWED > 4, SKEWED, 0), NONE, 7),
    "non-detects": (np.maximum(SKEWED, 4), SKEWED < 4, 7),
    "counts": (np.floor(SKEWED / 2), NONE, 3),
    "outliers": (10 + LATENT + np.pad([9000, 90, 70], (0, SIZE - 3)), NONE, 11),
}
METHODS = {
    "auto": gk.AutoKriging(),
    "kriging": gk.Kriging(censored="auto", transform="normal_score"),
}


def answers(method, kind, unit=1.0, shift=(0, 0), seed=None):
    """All that a model says, back in the first unit."""
    values, censored, threshold = SURVEYS[kind]
    points = support.points(XY + shift, z=values * unit, z_censored=censored)
    model = METHODS[method].fit(
        points if seed is None else points.sample(frac=1, random_state=seed), "z"
    )
    thresholds = [threshold * unit]
    district = shapely.box(*np.add([10, 20, 60, 80], np.tile(shift, 2)))
    held_out = model.cross_validate().points.sort_index()
    tables = {
        "points": model.predict(
            np.vstack([support.lattice(100, 25), XY[:3] + 0.5]) + shift, thresholds=thresholds
        ),
        "polygon": model.predict(district, thresholds=thresholds),
        "zonal": model.zonal_stats(district, thresholds=thresholds),
        "held out": held_out[["prediction", "std_error", "geometry"]],
    }
    for name, table in tables.items():
        table = pd.DataFrame(table.drop(columns="geometry"))
        in_unit = table.filter(regex="^(prediction|std_error|lower|upper|median|mean)").columns
        table[in_unit] /= unit
        if "variance" in table:
            table["variance"] /= unit**2
        tables[name] = table.to_numpy(float)
    return tables


as_surveyed = cache(answers)


@pytest.mark.parametrize(
    ("method", "kind"), [("auto", kind) for kind in SURVEYS] + [("kriging", "non-detects")]
)
@settings(max_examples=3)
@given(
    unit=st.sampled_from([1e-3, 7.3, 1e6]),
    shift=st.tuples(st.floats(-5e5, 5e5), st.floats(0, 6e6)),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_unit_row_order_and_origin_do_not_matter(method, kind, unit, shift, seed):
    found = answers(method, kind, unit, shift, seed)
    for name, expected in as_surveyed(method, kind).items():
        tolerance = 5e-3 * abs(expected).max(axis=0) + 1e-4  # the optimizers' own
        assert (abs(found[name] - expected) <= tolerance).all(), name
