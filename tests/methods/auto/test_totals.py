"""Totals, shares and tails of the automatic map, on fields that are known everywhere."""

import numpy as np
import pytest
import shapely
from scipy import special

import geokrige as gk
import support

pytestmark = pytest.mark.slow

SITE = shapely.box(0, 0, 100, 100)
QUARTERS = [shapely.box(x, y, x + 50, y + 50) for x in (0, 50) for y in (0, 50)]
CELLS = support.lattice(100, 2.5)


def latent(seed, xy, nugget=0.3):
    noise = np.random.default_rng([seed, len(xy)]).normal(size=len(xy))
    return np.sqrt(1 - nugget) * support.waves(9, seed)(xy) + np.sqrt(nugget) * noise


def places(seed, size=110):
    return np.random.default_rng(seed).uniform(0, 100, (size, 2))


def even_places(seed):
    """One in each cell of a grid, so that the map weighs them alike, as their plain mean does."""
    centres = support.lattice(100, 100 / 11)
    return centres + np.random.default_rng(seed).uniform(-2.5, 2.5, centres.shape)


KINDS = {
    "mostly zero": lambda y, random: (y > 0.6) * random.lognormal(y / 2, 1),
    "very skewed": lambda y, random: np.exp(1.8 * y),
    "counts": lambda y, random: random.poisson(np.exp(0.3 + 0.7 * y)) * 1.0,
    "classes": lambda y, random: np.array([1.0, 2, 5, 10, 20, 50])[
        np.digitize(y, [-1, 0, 0.6, 1.2, 2])
    ],
    "percentages": lambda y, random: 100 * special.expit(2 * y - 2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_map_has_the_mean_and_the_shares_of_its_samples(kind):
    ratios, excess_shares = [], []
    for seed in range(4):
        xy = even_places(seed)
        z = KINDS[kind](latent(seed, xy), np.random.default_rng(seed))
        threshold = np.quantile(z, 0.8, method="lower")  # a value that samples have
        model = gk.AutoKriging().fit(support.points(xy, z=z), "z")
        cells = model.predict(CELLS, thresholds=[threshold])
        ratios.append(cells["prediction"].mean() / z.mean())
        excess_shares.append(cells.filter(like="exceedance").mean().item() - np.mean(z > threshold))
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)
    assert abs(np.mean(excess_shares)) < 0.02  # half the standard error of one survey's share


def test_non_detects_leave_the_total_and_the_share_right():
    ratios = []
    for seed in range(8):
        xy = even_places(seed)
        z = np.exp(1.4 * latent(seed, xy))
        limit, threshold = np.quantile(z, [0.65, 0.85])
        points = support.points(xy, z=np.maximum(z, limit), z_censored=z < limit)
        cells = gk.AutoKriging().fit(points, "z").predict(CELLS, thresholds=[limit, threshold])
        shares = cells.filter(like="exceedance").mean() / [0.35, 0.15]
        ratios.append([cells["prediction"].mean() / z.mean(), *shares])
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)


def test_whole_numbers_give_whole_quantiles_and_one_distribution(tmp_path):
    xy = places(0, 150)
    z = KINDS["counts"](latent(0, xy), np.random.default_rng(0))
    model = gk.AutoKriging().fit(support.points(xy, z=z), "z")
    cells = model.predict(CELLS[::7], thresholds=[*range(40), 2.7])
    assert "come in steps, such as 0, 1, 2" in model.summary()
    assert not (cells[["lower", "median", "upper"]] % 1).any().any()
    np.testing.assert_array_equal(cells["exceedance_2"], cells["exceedance_2.7"])
    # The mean of a count is the sum of its chances of passing 0, 1, 2 and so on.
    chances = cells[[f"exceedance_{k}" for k in range(40)]]
    np.testing.assert_allclose(chances.sum(axis=1), cells["prediction"], rtol=0.02, atol=0.01)
    assert not (model.simulate(2, resolution=10)["simulation"] % 1).any()
    np.testing.assert_array_equal(model.predict(xy)["prediction"], z)
    assert gk.load(model.save(tmp_path / "a.gkm")).predict(CELLS).equals(model.predict(CELLS))


def test_steps_with_a_halved_detection_limit_below_them():
    xy = places(1, 200)
    z = np.maximum(np.exp(latent(1, xy) - 0.9).round(1), 0.05)
    cells = gk.AutoKriging().fit(support.points(xy, z=z), "z").predict(CELLS)
    assert cells["prediction"].mean() == pytest.approx(z.mean(), rel=0.1)


def test_skewed_fields_keep_their_tails_and_districts_their_intervals():
    passed, held = [], []
    quarter = 2 * (CELLS[:, 0] > 50) + (CELLS[:, 1] > 50)
    for seed in range(10):
        xy = places(seed, 90)
        model = gk.AutoKriging().fit(support.points(xy, z=np.exp(1.7 * latent(seed, xy))), "z")
        smooth = np.sqrt(0.7) * support.waves(9, seed)(CELLS)
        upper = model.predict(CELLS, interval=0.98)["upper"]
        passed.append(special.ndtr((smooth - np.log(upper) / 1.7) / np.sqrt(0.3)).mean())
        table = model.zonal_stats(QUARTERS, thresholds=[8], interval=0.9)
        means = np.exp(1.7 * smooth + 1.7**2 * 0.3 / 2)
        shares = special.ndtr((smooth - np.log(8) / 1.7) / np.sqrt(0.3))
        for name, cells in ("mean", means), ("share_above_8", shares):
            truth = np.bincount(quarter, cells) / np.bincount(quarter)
            held.append((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"]))
    assert np.mean(passed) < 0.02
    assert np.mean(held) > 0.8  # two standard errors below 0.9


def test_following_up_high_values_does_not_inflate_the_share():
    ratios = []
    for seed in range(6):
        first = places(seed, 60)
        highest = first[np.argsort(support.waves(9, seed)(first))[-6:]].repeat(12, axis=0)
        xy = np.vstack([first, highest + np.random.default_rng(seed).normal(0, 2, highest.shape)])
        points = support.points(xy, z=np.exp(latent(seed, xy, nugget=0.1)))
        automatic, with_true_scale = (
            method.fit(points, "z").predict(CELLS, thresholds=[3])["exceedance_3"].mean()
            for method in (gk.AutoKriging(), gk.Kriging(transform="log"))
        )
        ratios.append(automatic / with_true_scale)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_the_table_the_polygon_and_the_realizations_agree():
    xy = places(3)
    z = KINDS["mostly zero"](latent(3, xy), np.random.default_rng(3))
    model = gk.AutoKriging().fit(support.points(xy, z=z), "z")
    table = model.zonal_stats(SITE, interval=0.8).iloc[0]
    ends = table[["mean_lower", "mean_upper"]].astype(float)
    polygon = model.predict(SITE, interval=0.8).iloc[0]
    np.testing.assert_allclose(polygon[["lower", "upper"]].astype(float), ends, rtol=0.03)
    means = model.simulate(150, bounds=SITE.bounds, resolution=2.5)["simulation"].mean(["x", "y"])
    # A decile of 150 draws has a standard error of a seventh of their deviation.
    np.testing.assert_allclose(np.quantile(means, [0.1, 0.9]), ends, atol=0.45 * means.std().item())


def test_a_share_may_be_zero_where_no_sample_is_above():
    xy = places(0, 150)
    z = np.exp(xy[:, 0] / 15 + 0.6 * latent(0, xy))
    model = gk.AutoKriging().fit(support.points(xy, z=z), "z")
    west = shapely.box(0, 0, 50, 100)
    threshold = z[xy[:, 0] < 50].max()
    unsampled_east = shapely.Point(95, 50).buffer(0.5)
    table = model.zonal_stats([west, unsampled_east], thresholds=[threshold])
    estimate, lower, _ = table.filter(like="share").to_numpy().T
    assert table["samples"][1] == 0
    assert lower[0] == 0 < estimate[0]
    assert lower[1] > 0


def test_a_few_values_above_zero_keep_their_share():
    xy = even_places(0)
    z = np.zeros(len(xy))
    z[::18] = 0.4, 1.3, 2.2, 3.7, 5.1, 8.3, 12.9
    cells = gk.AutoKriging().fit(support.points(xy, z=z), "z").predict(CELLS, thresholds=[0])
    count = np.count_nonzero(z)
    standard_error = np.sqrt(count)
    assert abs(cells["exceedance_0"].mean() * len(z) - count) < 1.5 * standard_error


def test_a_few_huge_values_among_non_detects_keep_their_share():
    ratios = []
    for seed in range(3):
        xy = places(seed, 200)
        z = np.exp(4 * latent(seed, xy))
        limit = np.quantile(z, 0.95)
        points = support.points(xy, z=np.maximum(z, limit), z_censored=z < limit)
        cells = gk.AutoKriging().fit(points, "z").predict(CELLS, thresholds=[limit])
        ratios.append(cells.filter(like="exceedance").mean().item() / 0.05)
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)


def test_a_detection_limit_between_whole_numbers():
    xy = places(2, 300)
    z = np.exp(0.6 + 0.6 * latent(2, xy)).round()
    is_censored = z < 2.1
    points = support.points(xy, z=np.maximum(z, 2.1), z_censored=is_censored)
    model = gk.AutoKriging().fit(points, "z")
    share = model.predict(CELLS, thresholds=[2.1])["exceedance_2.1"].mean()
    assert share == pytest.approx(np.mean(z > 2.1), abs=0.025)
    assert model.predict(xy[is_censored])["upper"].max() <= 2.1


def test_realizations_of_a_small_skewed_survey_have_the_maps_mean():
    xy = places(0, 25)
    model = gk.AutoKriging().fit(support.points(xy, z=np.exp(1.5 * latent(0, xy))), "z")
    grid = {"bounds": SITE.bounds, "resolution": 5}
    means = model.simulate(1000, **grid)["simulation"].mean(["x", "y"])
    mapped = model.predict_grid(**grid)["prediction"].mean().item()
    assert abs(means.mean() - mapped) < 3 * means.std() / np.sqrt(1000)


@pytest.mark.parametrize(
    ("values", "limits"),
    [([0.8, 2, 3.5, 6, 21, 60], [0, None]), ([0, 0, 1, 0, 1, 0, 0, 1, 0, 0], [0, 1])],
)
def test_small_skewed_surveys_and_presences_are_bounded(values, limits):
    points = support.points(places(0, len(values)), z=np.array(values, float))
    assert gk.AutoKriging().fit(points, "z").parameters["limits"] == limits
