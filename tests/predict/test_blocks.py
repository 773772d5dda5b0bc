import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geokrige as gk
from support import SPHERICAL, coordinates, field

PATH = gk.datasets.meuse_path
LAYERS = ["prediction", "variance"]
FIELD = shapely.union(
    shapely.Point(179_500, 331_000).buffer(250) - shapely.Point(179_550, 331_000).buffer(100),
    shapely.Polygon([(180_500, 332_200), (180_800, 332_250), (180_700, 332_600)]),
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "log", "trend": 1},
        {"transform": "log", "covariates": {"d": PATH("dist")}, "neighbors": 20},
    ],
)
def test_a_polygon_is_the_mean_of_its_points(meuse, options):
    model = gk.Kriging(variogram=SPHERICAL, **options).fit(meuse, "zinc")
    dense = model.predict_grid(resolution=2, mask=FIELD).prediction.mean()
    found = model.predict(gpd.GeoSeries([FIELD], crs=meuse.crs).to_crs(4326))
    assert found.prediction.item() == pytest.approx(float(dense), rel=2e-3)


@pytest.mark.parametrize("neighbors", ["all", 60])
@pytest.mark.parametrize("transform", [None, "log"])
def test_a_square_is_its_polygon(meuse, transform, neighbors):
    options = {"trend": 2, "covariates": {"d": gk.Covariate(PATH("dist"), resampling="bilinear")}}
    model = gk.Kriging(
        variogram=SPHERICAL, transform=transform, neighbors=neighbors, **options
    ).fit(meuse, "zinc")
    square = model.predict((179_500, 331_000), block=200, thresholds=[330])
    polygon = model.predict(shapely.box(179_400, 330_900, 179_600, 331_100), thresholds=[330])
    assert_allclose(
        square[["prediction", "lower", "upper"]], polygon[["prediction", "lower", "upper"]], 0.02
    )
    assert_allclose(square.variance, polygon.variance, 0.1)


def test_whole_cells(zinc_model):
    cells = zinc_model.predict_grid(resolution=400, block="cell")
    one = zinc_model.predict((float(cells.x[3]), float(cells.y[5])), block=400)
    assert_allclose([cells[name][5, 3] for name in LAYERS], one[LAYERS].iloc[0])


@pytest.mark.slow
def test_a_lognormal_polygons_distribution_is_that_of_simulated_means(zinc_model):
    means = zinc_model.simulate(600, resolution=20, mask=FIELD).simulation.mean(["y", "x"])
    found = zinc_model.predict(FIELD, thresholds=[float(means.quantile(0.8))]).iloc[0]
    # Tolerances are three standard errors of 600 draws.
    assert found["prediction"] == pytest.approx(
        float(means.mean()), abs=3 * found["std_error"] / 600**0.5
    )
    assert found["variance"] == pytest.approx(float(means.var()), rel=0.2)
    assert found.filter(like="exceedance").item() == pytest.approx(0.2, abs=0.05)


def test_invalid_tiny_and_missing_polygons(zinc_model):
    x, y = 179_500, 331_000
    bow = shapely.Polygon([(x, y), (x + 99, y + 99), (x + 99, y), (x, y + 99)])
    shapes = gpd.GeoSeries([bow, shapely.box(x, y, x + 1e-3, y + 1e-3), None], crs=28992)
    with pytest.warns(gk.GeokrigeWarning) as caught:
        found = zinc_model.predict(shapes)
    said = " ".join(str(w.message) for w in caught)
    assert all(
        words in said
        for words in (
            "1 invalid polygon",
            "1 location the area is tiny",
            "1 location there is no geometry",
        )
    )
    assert list(found.prediction.notna()) == [True, True, False]
    assert found.prediction[1] == pytest.approx(zinc_model.predict((x, y)).prediction.item(), 1e-4)


def test_suggested_samples_lower_the_variance_as_promised(survey):
    method = gk.Kriging(variogram=SPHERICAL)
    chosen = method.fit(survey, "z").suggest_samples(6, within=PATH("area"))
    area = gpd.read_file(PATH("area"))
    assert chosen.within(area.geometry[0]).all()

    def mean_variance(new):
        more = gpd.GeoDataFrame(geometry=[*survey.geometry, *new], crs=survey.crs)
        model = method.fit(more.assign(z=coordinates(more)[:, 0]), "z")
        return float(model.predict_grid(resolution=40, mask=area).variance.mean())

    achieved = mean_variance(chosen.geometry)
    assert chosen.mean_variance.iloc[-1] == pytest.approx(achieved, rel=0.01)
    for seed in range(5):
        assert achieved < mean_variance(area.sample_points(6, rng=seed).explode())


@pytest.mark.parametrize("transform", [None, "log"])
def test_blocks_wider_than_a_neighbourhood_use_the_samples_in_them(transform):
    data = field(1000, scale=4).assign(z=lambda d: np.exp(d.z / 2))
    variogram = 0.25 * (gk.Nugget(0.1) + gk.Exponential(partial_sill=1, scale=4))
    near, whole = (
        gk.Kriging(variogram=variogram, transform=transform, neighbors=neighbors)
        .fit(data, "z")
        .predict_grid(resolution=20, bounds=(20, 20, 60, 60), block="cell")
        for neighbors in (gk.Neighborhood(max_points=32, sectors=8, trend="global"), "all")
    )
    assert float((abs(near.prediction - whole.prediction) / whole.std_error).max()) < 0.2
    assert_allclose(near.std_error, whole.std_error, 0.05)


def test_the_variance_of_a_densely_sampled_areas_mean():
    data, variogram = field(900), gk.Nugget(0.1) + gk.Exponential(partial_sill=1, scale=5)
    smooth, xy = variogram.structures[1], coordinates(data)
    # The same by a 400 × 400 lattice, whose lags are counted instead of listed
    lags = np.arange(-399, 400)
    shares = (400 - abs(lags)) / 400**2
    own = shares @ smooth.covariance(np.hypot(*np.meshgrid(lags, lags)) / 4) @ shares
    nodes = np.array(list(np.ndindex(200, 200))) / 2 + 0.25
    right = np.append([np.exp(-np.hypot(*(nodes - place).T) / 5).mean() for place in xy], 1)
    left = np.pad(variogram.covariance(cdist(xy, xy)), (0, 1), constant_values=1)
    left[-1, -1] = 0
    model = gk.Kriging(variogram=variogram).fit(data, "z")
    for found in model.predict(shapely.box(0, 0, 100, 100)), model.predict((50, 50), block=100):
        assert found.variance.item() == pytest.approx(
            own - right @ np.linalg.solve(left, right), rel=0.1
        )


def test_a_constant_survey_is_certain_over_areas_too():
    model = gk.Kriging().fit(field(40).assign(z=0.3), "z")
    over_polygon = model.predict([shapely.box(0, 0, 70, 33)], thresholds=[0.2, 0.3])
    over_block = model.predict([(50, 50)], block=5, thresholds=[0.2, 0.3])
    for table in over_polygon, over_block:
        layers = ["prediction", "variance", "exceedance_0.2", "exceedance_0.3"]
        assert table[layers].iloc[0].tolist() == [0.3, 0, 1, 0]
