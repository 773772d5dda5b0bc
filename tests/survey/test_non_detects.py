"""Non-detects in a table that has been changed since it was read."""

import numpy as np
import pandas as pd
import pytest

import geokrige as gk
from support import points, waves

RANDOM = np.random.default_rng(0)
XY = RANDOM.uniform(0, 1000, (120, 2))
ARSENIC = (5 * np.exp(waves(200, 1)(XY) + 0.3 * RANDOM.normal(size=120))).round(2)
LIMIT = np.quantile(ARSENIC, 0.4).round(1)
IS_BELOW = ARSENIC < LIMIT
OWNERS = pd.DataFrame({"id": range(120), "owner": "a"})


def read(**options):
    table = pd.DataFrame({"id": range(120), "x": XY[:, 0], "y": XY[:, 1], "Zn": 9 * ARSENIC + 1})
    table["As"] = np.where(IS_BELOW, f"<{LIMIT}", ARSENIC.astype(str))
    return gk.read_points(table, **options)


def fit(table, value):
    return gk.Kriging(variogram=gk.Nugget(1), censored="auto").fit(table, value)


CHANGES = {
    "renamed": (lambda table: table.rename(columns={"As": "v"}), "v", 1),
    "converted": (lambda table: table.assign(v=table["As"] / 1000), "v", 1e-3),
    "converted in place": (lambda table: table.assign(As=table["As"] / 1000), "As", 1e-3),
    "converted and dropped": (lambda t: t.assign(v=t["As"] * 3).drop(columns="As"), "v", 3),
    "sorted and renamed": (lambda t: t.sort_values("Zn").rename(columns={"As": "v"}), "v", 1),
}


@pytest.mark.parametrize("options", [{}, {"below_detection": "flag"}])
@pytest.mark.parametrize("change", CHANGES)
def test_limits_survive_a_rename_and_a_change_of_unit(change, options):
    changed, value, factor = CHANGES[change]
    samples = fit(changed(read(**options)), value).points.sort_index()
    assert samples[f"{value}_censored"].tolist() == IS_BELOW.tolist()
    assert samples[value].to_numpy() == pytest.approx(factor * np.maximum(ARSENIC, LIMIT))


@pytest.mark.parametrize("options", [{}, {"below_detection": "flag"}])
def test_another_quantity_does_not_take_them_over(options):
    for table in read(**options), read(**options).drop(columns="As"):
        model = fit(table, "Zn")
        assert "Zn_censored" not in model.points
        assert not [warning for warning in model.warnings if "detect" in warning]


def test_flags_survive_a_join_and_a_concat():
    flagged = read(below_detection="flag")
    table = pd.concat([flagged[:50], flagged[50:].merge(OWNERS)], ignore_index=True)
    assert fit(table.rename(columns={"As": "v"}), "v").points["v_censored"].sum() == IS_BELOW.sum()


@pytest.mark.parametrize(("treatment", "text"), [("half", "half a"), ("limit", "like a")])
def test_the_pile_that_a_join_leaves_is_noticed(treatment, text):
    with pytest.warns(gk.GeokrigeWarning, match=f"{IS_BELOW.sum()} values.*{text} detection limit"):
        fit(read(below_detection=treatment).merge(OWNERS), "As")


def test_a_few_halves_are_no_floor_and_counts_are_no_halves():
    limit = np.quantile(ARSENIC, 0.1).round(1)
    model = gk.AutoKriging().fit(points(XY, v=np.where(limit > ARSENIC, limit / 2, ARSENIC)), "v")
    assert model.parameters["limits"] == [0, None]
    counts = points(XY, v=1 + RANDOM.poisson(ARSENIC**2 / 60))
    assert "possible-non-detects" not in [warning.code for warning in fit(counts, "v").warnings]


def test_non_detects_draw_no_new_samples_to_the_ground_that_they_show_to_be_clean():
    flagged = read(below_detection="flag")
    variogram = gk.Nugget(0.1) + gk.Exponential(partial_sill=1, range=500)
    method = gk.Kriging(variogram=variogram, transform="log", censored="auto")
    beside_non_detects = method.fit(flagged, "As").suggest_samples(8)
    beside_readings = method.fit(flagged, "Zn").suggest_samples(8)
    assert beside_non_detects.geom_equals(beside_readings).all()

    new = gk.AutoKriging().fit(flagged, "As").suggest_samples(20)
    nearest = flagged.sindex.nearest(new.geometry)[1]
    assert IS_BELOW[nearest].mean() < 0.65  # 0.4 of the samples are
