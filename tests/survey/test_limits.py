import math

import numpy as np
import pytest

import geokrige as gk
import support
from geokrige.errors import recording
from geokrige.survey import limits
from geokrige.survey.cleaning import Preparation, prepare

RANDOM = np.random.default_rng(0)
NORMAL, XY, NONE = RANDOM.normal(size=200), RANDOM.uniform(0, 100, (200, 2)), math.inf


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("z", np.exp(NORMAL), (0, NONE)),
        ("z", np.maximum(NORMAL, 0), (0, NONE)),
        ("z", NORMAL, (-NONE, NONE)),
        ("z", NORMAL - NORMAL.min() + 0.2, (-NONE, NONE)),
        ("air temperature", np.exp(NORMAL / 2), (-NONE, NONE)),
        ("Ni (mg/kg)", 50 + NORMAL, (0, NONE)),
        ("clay (%)", 50 + NORMAL, (0, 100)),
        ("saturation (%)", 100 + NORMAL, (-NONE, NONE)),
        ("z", 1 / (1 + np.exp(2 * NORMAL)), (0, 1)),
        ("z", np.minimum(90 + 10 * NORMAL, 100), (0, 100)),
        ("z", np.maximum(np.exp(NORMAL), 0.5), (0.5, NONE)),
        ("z", np.round(20 + NORMAL), (-NONE, NONE)),
    ],
)
def test_limits_are_inferred_only_where_they_are_plain(name, values, expected):
    samples = prepare(support.points(XY, **{name: values}), name, None, Preparation())
    assert tuple(limit.value for limit in limits.inferred(samples)) == expected


@pytest.mark.parametrize(("transform", "warnings"), [(None, 1), ("log", 0)])
def test_kriging_says_once_when_it_gives_what_cannot_be(meuse, transform, warnings):
    model = gk.Kriging(transform=transform).fit(meuse, "zinc")
    with recording() as said:
        model.predict_grid(resolution=40, mask="hull")
    assert len(said) == warnings
    assert all("negative" in message and "gk.AutoKriging" in message for message in said)
