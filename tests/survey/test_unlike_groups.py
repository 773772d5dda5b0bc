"""Columns that explain the differences between neighbours, and those that only seem to."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige as gk
from geokrige.stats.fitting.group_effects import RoughField
from support import jura, points, waves

CODES = {"unlike-groups", "depths-blended", "dates-blended"}
SIZE = 200


def survey(size=SIZE, seed=0):
    """Places, skewed values with a little noise, and a source of further random numbers."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (size, 2))
    values = 20 * np.exp(0.6 * waves(200, seed)(xy) + 0.1 * random.normal(size=size))
    return xy, values, random


def alarms(table, value="v", **options):
    model = gk.Kriging(variogram=gk.Nugget(1), censored="auto").fit(table, value, **options)
    return [warning for warning in model.warnings if warning.code in CODES]


def test_two_machines_are_named_with_their_ratio_and_the_remedies():
    passes = np.repeat(np.arange(20), 50)
    xy = np.column_stack([10.0 * passes, np.tile(np.arange(0, 300, 6.0), 20)])
    is_second = passes // 2 % 2 == 1
    values = 10 + waves(80, 3)(xy) + np.random.default_rng(0).normal(0, 0.3, 1000)
    table = points(xy, Header=np.where(is_second, "B", "A"), v=values * (1 + 0.25 * is_second))
    [warning] = alarms(table)
    assert (warning.code, warning.columns) == ("unlike-groups", ("v", "Header"))
    assert 'against "A", "B" reads 1.25 times as much' in warning.finding
    assert 'where="Header = A"' in warning.remedy
    assert 'level_by="Header"' in warning.remedy


@pytest.mark.parametrize("labels", [("ok", "bad"), (1, 2), (True, False), (None, "X"), (2.0, 7.0)])
def test_labels_of_any_type_are_found(labels):
    xy, values, random = survey()
    is_marked = random.random(SIZE) < 0.3
    column = pd.Series([labels[int(mark)] for mark in is_marked])
    [warning] = alarms(points(xy, q7=column, v=values * np.where(is_marked, 3, 1)))
    assert warning.columns == ("v", "q7")


def test_two_datums_are_found_though_their_values_do_not_overlap():
    xy, values, random = survey()
    is_local = random.random(SIZE) < 0.4
    heights = np.log(values) + 100 * is_local
    [warning] = alarms(points(xy, Bezug=np.where(is_local, "lokal", "NHN"), v=heights))
    assert '"lokal" reads 100 higher' in warning.finding


@pytest.mark.parametrize("as_text", [False, True])
def test_campaigns_of_several_days_are_compared(as_text):
    xy, values, random = survey()
    is_late = random.random(SIZE) < 0.4
    days = pd.Timestamp("2021-03-13") + pd.to_timedelta(
        random.integers(0, 15, SIZE) + 184 * is_late, "D"
    )
    column = days.strftime("%d/%m/%Y") if as_text else days
    [warning] = alarms(points(xy, Date=column, v=100 + np.log(values) - 3 * is_late))
    assert warning.code == "dates-blended"
    assert '"2021-09-13 to 2021-09-27" reads 3' in warning.finding.replace("2.9", "3")


def test_the_depths_of_wells_warn_but_not_that_of_the_sea_floor_or_of_a_mapped_axis():
    xy, values, random = survey(300)
    depths = random.uniform(10, 200, 300)
    wells = points(xy, depth=depths, v=values * np.where(depths > 150, 0.5, 1))
    assert [warning.code for warning in alarms(wells)] == ["depths-blended"]
    assert not alarms(wells, z="depth")
    sea_floor = 100 + 30 * waves(150, 5)(xy)
    assert not alarms(points(xy, depth=sea_floor, v=values * np.exp(sea_floor / 30)))


def test_a_small_offset_in_a_dense_survey_is_found():
    xy, _, random = survey(20_000)
    is_second = random.random(len(xy)) < 0.5
    values = waves(100, 1)(xy) + random.normal(0, 0.02, len(xy)) + 0.2 * is_second
    assert len(alarms(points(xy, rig=is_second + 1, v=values))) == 1


def test_columns_that_restate_the_value_or_the_place_raise_no_alarm():
    random = np.random.default_rng(0)
    farms = np.repeat(np.arange(25), 8)
    xy = random.uniform(0, 1000, (25, 2))[farms] + random.normal(0, 2, (200, 2))
    values = np.exp(random.normal(size=25)[farms] + random.normal(0, 0.3, 200)).round(2)
    is_low = values < 0.5
    table = points(
        xy,
        v=np.where(is_low, 0.25, values),
        farm=[f"F{farm}" for farm in farms],
        grade=pd.cut(values, [0, 1, 3, np.inf], labels=["low", "middle", "high"]),
        exceeds=values > 2,
        Qualifier=np.where(is_low, "U", ""),
        sign=np.where(is_low, "<", None),
        nests=np.clip(np.log(values) * 2 + 4 + random.normal(0, 0.4, 200), 0, 8).round(),
        other=values * random.uniform(0.9, 1.1, 200),
    )
    assert not alarms(table)


def test_laboratories_that_differ_only_in_their_limits_raise_no_alarm():
    xy, values, random = survey(400)
    limits = np.where(random.random(400) < 0.5, 25, 8)
    table = points(xy, lab=limits, v=np.maximum(values, limits), v_censored=values < limits)
    assert not alarms(table)


def test_three_hundred_random_columns_raise_no_alarm():
    xy, values, random = survey()
    columns = {f"c{i}": random.integers(0, 2 + i % 9, SIZE) for i in range(300)}
    assert not alarms(points(xy, v=values, **columns))


def test_real_classes_of_ground_are_only_a_hint():
    meuse = gk.datasets.meuse()
    for metal in "cadmium", "copper", "lead", "zinc":
        assert not gk.InverseDistance().fit(meuse, metal).warnings
    for metal in "Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn":
        assert not alarms(jura("train"), metal)
    assert '"ffreq" explains 24%' in str(gk.InverseDistance().fit(meuse, "zinc").summary())
    as_covariate = gk.TrendSurface(covariates={"f": gk.Covariate("ffreq", categorical=True)})
    assert '"ffreq" explains' not in str(as_covariate.fit(meuse, "zinc").summary())


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_the_evidence_is_the_same_in_any_units_and_order(seed, length, unit):
    xy, values, random = survey(60, seed)
    groups = np.arange(60) % 3
    values = values + 5 * groups
    order = random.permutation(60)
    ones = np.ones((60, 1))
    expected = RoughField(xy, ones).evidence(values, groups)
    moved = RoughField(xy[order] * length, ones).evidence(values[order] * unit, groups[order])
    assert moved.share == pytest.approx(expected.share, abs=1e-6)


def test_a_coordinate_is_not_taken_for_a_column_of_groups():
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(0, 400, 10), np.arange(0, 400, 20)))
    is_high_pass = y % 60 == 0
    values = 8 + 2 * is_high_pass + np.random.default_rng(0).normal(0, 0.3, len(x))
    table = pd.DataFrame({"x": x, "y": y, "machine": np.where(is_high_pass, "B", "A"), "v": values})
    model = gk.InverseDistance().fit(gk.read_points(table), "v")
    [warning] = (warning for warning in model.warnings if warning.code == "unlike-groups")
    assert "machine" in warning
    assert '"y"' not in warning
