"""The standard errors of polygons' means, against block kriging written out on a fine raster."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import linalg, signal
from scipy.spatial.distance import cdist

import geokrige as gk
from geokrige.stats.kriging import full_scale
from support import points

SIDE = 400  # pixels; samples lie at their centres
SQUARE = shapely.box(0, 0, SIDE, SIDE)
DISC = shapely.Point(200, 200).buffer(190)


def layout(kind, count):
    """Distinct pixels, as (sample, column | row)."""
    random = np.random.default_rng(1)
    xy = random.uniform(0, SIDE, (count, 2))
    if kind == "clustered":
        xy = (xy[random.integers(40, size=count)] + random.normal(0, 12, (count, 2))) % SIDE
    if kind == "tracks":
        xy[:, 1] = xy[:, 1] // 25 * 25 + 12
    if kind == "west":
        xy[:, 0] *= 0.8
    if kind == "lattice":
        step = SIDE / round(count**0.5)
        xy = (xy // step + 0.5) * step
    return np.unique(xy.astype(int), axis=0)


def block_covariances(correlation, pixels, shape):
    """A shape's mean correlation with each of some pixels, and with itself."""
    inside = shapely.contains_xy(shape, *(np.mgrid[:SIDE, :SIDE] + 0.5))
    weights = inside / inside.sum()
    lags = np.hypot(*np.mgrid[1 - SIDE : SIDE, 1 - SIDE : SIDE])
    smoothed = signal.fftconvolve(correlation(lags), weights, mode="valid")
    return smoothed[tuple(pixels.T)], np.sum(smoothed * weights)


def kriging_error(between, to_block, own, design, wanted):
    """The standard error of universal kriging."""
    factor = linalg.cho_factor(between)
    weights = linalg.cho_solve(factor, to_block)
    missed = wanted - weights @ design
    information = design.T @ linalg.cho_solve(factor, design)
    return np.sqrt(own - weights @ to_block + missed @ np.linalg.solve(information, missed))


def exact_error(pixels, scale, noise, shape=SQUARE, design=None, wanted=(1,)):
    to_block, own = block_covariances(lambda h: np.exp(-h / scale), pixels, shape)
    between = np.exp(-cdist(pixels, pixels) / scale) + np.eye(len(pixels)) * noise
    design = np.ones((len(pixels), 1)) if design is None else design
    return kriging_error(between, to_block, own, design, np.array(wanted))


def survey(pixels, **columns):
    return points(pixels + 0.5, z=np.random.default_rng(2).normal(size=len(pixels)), **columns)


def exponential(scale, nugget):
    return gk.Nugget(nugget) + gk.Exponential(partial_sill=1, scale=scale)


def assert_near(model, expected, shape=SQUARE, most=1.1, **columns):
    polygon = gpd.GeoDataFrame(columns, index=[0], geometry=[shape])
    interval = model.zonal_stats(polygon).eval("mean_upper - mean_lower")[0]
    assert 0.9 < interval / 3.92 / expected < most
    assert 0.9 < model.predict(polygon).std_error[0] / expected < most


@pytest.mark.parametrize(
    ("kind", "count", "scale", "nugget", "shape"),
    [
        ("even", 200, 1.5, 0.01, SQUARE),
        ("lattice", 1024, 100, 0.001, SQUARE),
        ("even", 3500, 4, 0.05, SQUARE),
        ("even", 2500, 150, 0.001, DISC),
        ("clustered", 2500, 30, 1.0, DISC),
        ("tracks", 2500, 30, 0.01, SQUARE),
        ("west", 2500, 60, 0.1, SQUARE),
    ],
)
@pytest.mark.slow
def test_errors_are_those_of_block_kriging(kind, count, scale, nugget, shape):
    pixels = layout(kind, count)
    model = gk.Kriging(variogram=exponential(scale, nugget)).fit(survey(pixels), "z")
    assert_near(model, exact_error(pixels, scale, nugget, shape), shape)


@pytest.mark.parametrize(("scale", "nugget"), [(100, 0.001), (40, 2.0)])
@pytest.mark.slow
def test_a_few_blocks_stand_for_the_rest(monkeypatch, scale, nugget):
    monkeypatch.setattr(full_scale, "_SOLVED_BLOCKS", 16)
    pixels = layout("even", 3000)
    model = gk.Kriging(variogram=exponential(scale, nugget)).fit(survey(pixels), "z")
    assert_near(model, exact_error(pixels, scale, nugget))


def test_poor_measurements_count_for_little_and_a_covariate_for_its_doubt():
    pixels = layout("even", 2500)
    random = np.random.default_rng(3)
    noise = np.where(random.random(len(pixels)) < 0.6, 25.0, 0.0)
    height = random.normal(size=len(pixels))
    method = gk.Kriging(
        variogram=exponential(20, 0.02), error_variance="e", covariates={"height": "height"}
    )
    model = method.fit(survey(pixels, e=noise, height=height), "z")
    design = np.column_stack([np.ones(len(pixels)), height])
    expected = exact_error(pixels, 20, 0.02 + noise, design=design, wanted=(1, 1.5))
    assert_near(model, expected, height=1.5)


@pytest.mark.parametrize(("level", "most"), [(1.0, 1.1), (1.4, 1.25)], ids=["on", "between"])
def test_an_error_that_a_whole_level_shares_does_not_average_out(level, most):
    pixels = layout("even", 1200).repeat(2, axis=0)
    depth = np.tile([1.0, 2.0], len(pixels) // 2)
    variogram = (
        gk.Nugget(0.05)
        + gk.Exponential(partial_sill=1, scale=30, z_scale=np.inf)
        + gk.Exponential(partial_sill=0.01, scale=np.inf, z_scale=1)
    )
    model = gk.Kriging(variogram=variogram).fit(survey(pixels, depth=depth), "z", z="depth")
    to_block, own = block_covariances(lambda h: np.exp(-h / 30), pixels, SQUARE)
    between = np.exp(-cdist(pixels, pixels) / 30) + 0.05 * np.eye(len(pixels))
    between += 0.01 * np.exp(-abs(depth - depth[:, None]))
    to_block += 0.01 * np.exp(-abs(depth - level))
    expected = kriging_error(between, to_block, own + 0.01, np.ones((len(pixels), 1)), 1)
    assert_near(model, expected, most=most, depth=level)


@pytest.mark.slow
def test_a_dense_second_variable_narrows_the_interval_as_far_as_it_should():
    first = layout("west", 150)
    second = layout("even", 2400)
    sills = np.array([[1, 0.9], [0.9, 1]])
    terms = [(gk.Nugget(1), 0.02 * np.eye(2)), (gk.Exponential(partial_sill=1, scale=40), sills)]
    method = gk.CoKriging(
        secondary={"other": survey(second).rename(columns={"z": "other"})},
        variogram=gk.Coregionalization(terms),
        neighbors="all",  # so that the two means' covariance is exact
    )
    pixels = np.vstack([first, second])
    variable = np.repeat([0, 1], [len(first), len(second)])
    to_block, own = block_covariances(lambda h: np.exp(-h / 40), pixels, SQUARE)
    between = np.exp(-cdist(pixels, pixels) / 40) * sills[np.ix_(variable, variable)]
    between += 0.02 * np.eye(len(pixels))
    expected = kriging_error(
        between, to_block * sills[0, variable], own, np.eye(2)[variable], np.array([1, 0])
    )
    assert_near(method.fit(survey(first), "z"), expected)


@pytest.mark.slow
def test_a_short_fault_among_dense_samples_hardly_changes_the_error():
    pixels = layout("even", 1500)
    fault = gpd.GeoSeries([shapely.LineString([(200, 150), (200, 250)])])
    model = gk.Kriging(variogram=exponential(20, 0.1)).fit(survey(pixels), "z", barriers=fault)
    assert_near(model, exact_error(pixels, 20, 0.1))


def test_many_repeats_at_a_place_count_as_their_mean():
    xy = np.random.default_rng(0).uniform(0, 1000, (60, 2))
    variogram = gk.Exponential(partial_sill=1, range=500) + gk.Nugget(0.3)
    area = [shapely.box(0, 0, 1000, 1000)]

    def suggested_variance(repeats, **options):
        survey = points(xy.repeat(repeats, axis=0), z=np.sin(xy[:, 0] / 200).repeat(repeats))
        model = gk.Kriging(variogram=variogram, **options).fit(survey, "z")
        return model.suggest_samples(1, within=area)["mean_variance"].item()

    repeated = suggested_variance(80, error_variance=0.01, neighbors=200)
    assert repeated == pytest.approx(suggested_variance(1, error_variance=0.01 / 80), rel=0.01)
