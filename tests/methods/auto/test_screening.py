"""Outliers stay in the answer, and spoil nothing beyond their own neighbourhood."""

import json

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

import geokrige as gk
import support
from geokrige.cli import main

SITE = shapely.box(0, 0, 100, 100)
CELLS = support.lattice(100, 2.5)


def background(size=130, seed=0):
    random = np.random.default_rng(seed)
    xy = np.vstack([[50, 50], random.uniform(0, 100, (size - 1, 2))])
    return xy, 20 * np.exp(0.2 * support.waves(20, seed)(xy) + random.normal(0, 0.07, size))


def fit(xy, z, **options):
    return gk.AutoKriging(**options).fit(support.points(xy, z=z), "z")


@pytest.mark.parametrize(("factor", "threshold"), [(10, 100), (1000, 100), (0.01, 5)])
def test_a_lone_outlier_is_believed_by_half_and_only_nearby(factor, threshold):
    xy, z = background()
    z[0] *= factor
    model, without = fit(xy, z), fit(xy[1:], z[1:])
    assert "1 outlier (row 0" in model.warnings[0]
    assert "130 used of 130" in model.summary()
    assert "1 sample doubted (row 0)" in model.summary()
    assert (model.parameters["doubted"], model.parameters["set_aside"]) == (1, 0)

    reach = np.hypot(*(xy[1:] - 50).T).min()
    line = [(50 + share * reach, 50) for share in (0, 0.1, 0.5, 0.999)]
    above = model.predict(line, thresholds=[threshold])[f"exceedance_{threshold}"]
    chances = above if factor > 1 else 1 - above
    # A table of quantiles places a jump to within one bin, which holds up to a tenth.
    np.testing.assert_allclose(chances, 0.5 * np.array([1, 0.9, 0.5, 0]) ** 3, atol=0.1)
    far = CELLS[np.hypot(*(CELLS - 50).T) > reach]
    layers = ["prediction", "std_error", "upper"]
    np.testing.assert_allclose(model.predict(far)[layers], without.predict(far)[layers], 0.01)


def test_the_user_may_know_better():
    xy, z = background()
    z[0] *= 30
    dropped, kept = (fit(xy, z, outliers=policy) for policy in ("drop", "keep"))
    assert dropped.predict(xy[:1])["upper"].item() < 40
    assert "129 used of 130 (0 dropped, 0 merged, 1 outlier left out)" in dropped.summary()
    assert json.loads(dropped.predict_grid(resolution=50).geokrige)["samples"]["used"] == 129
    assert dropped.zonal_stats(SITE, interval=None)["samples"].item() == 129
    assert kept.predict(xy[:1])["lower"].item() == z[0]
    assert not any("outlier" in message for message in kept.warnings)
    with pytest.raises(gk.GeokrigeError, match=r'outliers.*"drop"'):
        gk.AutoKriging(outliers="remove")


@pytest.mark.parametrize("specks", [2, 5, 20])
def test_rich_specks_count_in_the_total(specks):
    xy, z = background(250, seed=specks)
    z[:specks] += np.random.default_rng(0).lognormal(6.5, 0.4, specks)
    model = fit(xy, z)
    site = model.zonal_stats(SITE, thresholds=[150]).iloc[0]
    assert site["mean"] == pytest.approx(z.mean(), rel=0.06)
    assert site["share_above_150"] == pytest.approx(specks / 250, rel=0.3)
    # The plain mean of random samples is this uncertain, and a map of specks can hardly be surer.
    assert site["mean_upper"] - site["mean_lower"] > 0.7 * 3.92 * z.std() / np.sqrt(250)
    np.testing.assert_array_equal(model.predict(xy[:specks])["prediction"], z[:specks])
    assert np.median(model.predict(CELLS)["median"]) == pytest.approx(np.median(z), rel=0.1)


def test_a_slip_among_specks_is_still_doubted(tmp_path):
    xy, z = background(200)
    z[:4] = 3e5, 400, 600, 500
    model = fit(xy, z)
    assert "1 sample doubted (row 0)" in model.summary()
    assert "3 samples of a rare kind (rows 1, 2, 3)" in model.summary()
    loaded = gk.load(model.save(tmp_path / "model.gkm"))
    assert loaded.predict(CELLS).equals(model.predict(CELLS))
    for folds in "loo", 3:
        assert model.cross_validate(folds=folds).points["prediction"].iloc[0] < 100


@pytest.mark.parametrize("method", [gk.AutoKriging(), gk.Kriging()], ids=repr)
def test_a_lone_sample_in_an_outlying_basin_is_no_outlier(method):
    xy, z = background()
    xy[0], z[0] = (400, 50), 900
    model = method.fit(support.points(xy, z=z), "z")
    assert not any("outlier" in message for message in model.warnings)
    assert model.predict(xy[:1])["prediction"].item() == pytest.approx(900)


def test_an_instruments_dropouts_and_spikes_go():
    passes = np.stack(np.meshgrid(np.arange(0, 100, 3.0), np.arange(0, 100, 8.0)), -1).reshape(
        -1, 2
    )
    random = np.random.default_rng(1)
    truth = 9 + support.waves(25, 1)(passes)
    z = truth + random.normal(0, 0.25, len(passes))
    z[[40, 41, 42, 200, 310]] = 0
    z[[100, 250]] = 45, 70
    model = fit(passes, z)
    about_zeros, about_outliers = model.warnings
    assert "5 values of exactly 0" in about_zeros
    assert "7 outliers" in about_outliers
    assert "faulty instrument" in about_outliers
    assert abs(model.predict(passes + 0.1)["prediction"] - truth).max() < 1


def test_commands_and_jobs_take_the_option(tmp_path):
    xy, z = background(60)
    z[0] *= 100
    support.points(xy, z=z).get_coordinates().assign(v=z).to_csv(tmp_path / "a.csv", index=False)
    arguments = ["map", str(tmp_path / "a.csv"), "--value", "v", "--method", "auto", "--json"]
    arguments += ["--outliers", "drop", "--resolution", "20", "-o", str(tmp_path / "a.tif")]
    result = CliRunner().invoke(main, arguments)
    assert "left out of the map" in result.output
    job = 'points = "a.csv"\nvalues = ["v"]\noutput = "out"\n[grid]\nresolution = 20\n'
    (tmp_path / "job.toml").write_text(job + '[method]\nname = "auto"\noutliers = "keep"')
    assert gk.run_batch(tmp_path / "job.toml")["rmse"].item() > z[0] / 10


def test_non_detects_with_a_high_limit_are_no_hot_spots():
    xy, z = background()
    is_diluted = np.arange(len(z)) < 3
    points = support.points(xy, z=np.where(is_diluted, 2000, z), z_censored=is_diluted)
    model = gk.AutoKriging().fit(points, "z")
    assert not any("outlier" in message for message in model.warnings)
    assert model.predict(CELLS)["prediction"].mean() == pytest.approx(z.mean(), rel=0.05)


@pytest.mark.parametrize(
    "values_of",
    [
        lambda y: np.exp(1.5 * y),
        lambda y: np.maximum(y - 0.3, 0) ** 2,
        lambda y: np.floor(np.exp(0.6 * y)),
    ],
    ids=["skewed", "mostly zero", "counts"],
)
@pytest.mark.parametrize("times_the_largest", [5, 100])
@pytest.mark.slow
def test_a_slip_in_a_long_tail_leaves_the_shares_alone(values_of, times_the_largest):
    xy, z = background()
    z = values_of((np.log(z) - np.log(z).mean()) / np.log(z).std())
    threshold = np.quantile(z, 0.8, method="lower")
    slipped = np.append(times_the_largest * z.max(), z[1:])
    clean, spoiled = (
        fit(xy, values).predict(CELLS, thresholds=[threshold]).filter(like="exceedance").mean()
        for values in (z, slipped)
    )
    assert spoiled.item() == pytest.approx(clean.item(), abs=0.03)


@pytest.mark.parametrize("name", ["present", "cover_pct"])
def test_true_absences_are_no_faulty_instrument(name):
    xy, z = background(150)
    values = np.ones(len(z)) if name == "present" else 100 - z / 2
    values[: 11 if name == "present" else 6] = 0
    model = gk.AutoKriging().fit(support.points(xy, **{name: values}), name)
    assert model.parameters["set_aside"] == 0
    assert model.predict(CELLS)["prediction"].mean() == pytest.approx(values.mean(), rel=0.03)


@pytest.mark.parametrize("detects", [[1.2, 1.5, 40, 90], [1.1, 1.3, 60]])
def test_the_few_detects_of_a_small_survey_are_all_kriged(detects):
    xy, _ = background(30)
    z = np.append(detects, np.ones(30 - len(detects)))
    model = gk.AutoKriging().fit(support.points(xy, z=z, z_censored=z == 1), "z")
    assert not any("outlier" in message for message in model.warnings)
    assert model.predict(CELLS)["prediction"].mean() < 2 * z.mean()


def test_equal_outliers_share_one_fate_in_any_row_order():
    xy, _ = background(60)
    z = np.random.default_rng(0).integers(1, 12, 60) * (np.arange(60) % 5 == 0) * 0.1
    z[[1, 2, 3, 4, 6]] = 50
    forwards, backwards = fit(xy, z), fit(xy[::-1], z[::-1])
    np.testing.assert_allclose(
        forwards.predict(CELLS)["prediction"], backwards.predict(CELLS)["prediction"], rtol=1e-3
    )
