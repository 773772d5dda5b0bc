import numpy as np
import pytest
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.stats.variogram import empirical
from support import coordinates, field, points


def pairs(data):
    i, j = np.triu_indices(len(data), 1)
    return i, j, *(coordinates(data)[j] - coordinates(data)[i]).T


def test_bandwidth_cross_variogram_and_covariogram(survey):
    i, j, dx, dy = pairs(survey)
    a, b, near = survey.z.values, survey.z2.values, np.hypot(dx, dy) <= 400
    one = {"cutoff": 400, "width": 400}
    band = near & (abs(dy) <= 50) & (abs(dy) <= abs(dx) * np.tan(np.radians(30)))
    table = gk.empirical_variogram(
        survey, "z", azimuths=[90], tolerance=30, bandwidth=50, **one
    ).table
    assert_allclose(
        table[["pairs", "semivariance"]], [[band.sum(), np.mean((a[i] - a[j])[band] ** 2) / 2]]
    )
    cross = gk.cross_variogram(survey, "z", "z2", **one).table
    assert_allclose(cross.semivariance, np.mean(((a[i] - a[j]) * (b[i] - b[j]))[near]) / 2)
    covariance = np.mean(((a[i] - a.mean()) * (a[j] - a.mean()))[near])
    table = gk.covariogram(survey, "z", **one).table
    assert_allclose(table[["covariance", "correlation"]], [[covariance, covariance / a.var()]])


@pytest.mark.parametrize("size", [7, 128, 131, 1003])
@pytest.mark.parametrize("lags", [2, 12, 200])  # few are summed by bin, many by pair
def test_every_pair_is_counted_once(size, lags):
    data = field(size)
    i, j, dx, dy = pairs(data)
    distance, z = np.hypot(dx, dy), data.z.values
    cutoff = 0.8 * distance.max()
    count, distances, squares = (
        np.histogram(distance, lags, (0, cutoff), weights=weights)[0]
        for weights in (None, distance, (z[i] - z[j]) ** 2)
    )
    expected = np.column_stack([count, distances, squares / 2])[count > 0]
    expected[:, 1:] /= expected[:, :1]
    table = gk.empirical_variogram(data, "z", cutoff=cutoff, width=cutoff / lags).table
    assert_allclose(table[["pairs", "distance", "semivariance"]], expected, 1e-12)


def test_bins_are_closed_on_the_right_for_gridded_samples():
    data = points([(0.1 * i, 0) for i in range(30)], z=np.arange(30.0) ** 2)
    assert list(gk.empirical_variogram(data, "z", cutoff=0.5, width=0.1).table.pairs) == [
        29,
        28,
        27,
        26,
        25,
    ]


def test_map_is_symmetric_and_equals_a_direct_count(survey):
    i, j, dx, dy = pairs(survey)
    table = gk.variogram_map(survey, "z", cutoff=700, width=100.3).table
    assert_allclose(table.semivariance, table.semivariance[::-1])
    lag = np.round(np.array([dx, dy]) / 100.3).T
    cell = (lag == [2, 3]).all(axis=1) | (lag == [-2, -3]).all(axis=1)
    row = table[np.isclose(table.dx, 200.6) & np.isclose(table.dy, 300.9)]
    expected = np.mean((survey.z.values[i] - survey.z.values[j])[cell] ** 2) / 2
    assert_allclose(row[["pairs", "semivariance"]], [[cell.sum(), expected]])


def test_cloud_points_to_an_outlier(survey):
    survey = survey.set_axis([f"s{i}" for i in range(len(survey))])
    survey.loc["s40", "z"] = 20
    worst = gk.variogram_cloud(survey, "z").table.nlargest(10, "semivariance")
    assert ((worst.left == "s40") | (worst.right == "s40")).all()
    assert 200 < len(gk.variogram_cloud(survey, "z", max_pairs=500).table) < 800


def test_sampled_pairs_keep_short_lags_full(monkeypatch):
    data = field(2500)
    full = gk.empirical_variogram(data, "z").table
    monkeypatch.setattr(empirical, "ALL_PAIRS_UP_TO", 100)
    monkeypatch.setattr(empirical, "_PAIRS_A_BAND", 2e4)
    sampled = gk.empirical_variogram(data, "z").table
    assert sampled.equals(gk.empirical_variogram(data, "z").table)
    assert sampled.pairs[0] == full.pairs[0]
    assert sampled.pairs.sum() < full.pairs.sum() / 2
    assert_allclose(sampled.semivariance, full.semivariance, 0.15)


def test_least_squares_recovers_an_exact_nested_anisotropic_model(survey):
    lags = gk.empirical_variogram(survey, "z", azimuths=[0, 45, 90, 135])
    truth = gk.Nugget(0.1) + gk.Spherical(partial_sill=0.5, range=1200, azimuth=40, ratio=0.5)
    lags.table["semivariance"] = truth.semivariance(lags.table.distance, azimuth=lags.table.azimuth)
    fitted = lags.fit("spherical")
    assert_allclose(
        [fitted.nugget, fitted.sill, fitted.range, fitted.azimuth, fitted.ratio],
        [0.1, 0.6, 1200, 40, 0.5],
        1e-3,
    )
    held = lags.fit("spherical+exponential", fixed={"nugget": 0, "range": [1000, None]})
    assert (held.nugget, held.structures[1].range) == (0, 1000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cutoff": 1}, "No two points"),
        ({"width": 1e-6}, "lags"),
        ({"estimator": "cresie"}, "cressie"),
    ],
)
def test_bad_lags(survey, options, cause):
    with pytest.raises(gk.GeokrigeError, match=cause):
        gk.empirical_variogram(survey, "z", **options)
