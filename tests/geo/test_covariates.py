import pickle

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import geokrige as gk
from geokrige.geo.polygons import Polygons
from geokrige.geo.raster import point_sampling
from geokrige.geo.raster.point_sampling import Raster
from support import SPHERICAL, coordinates, write_raster

PATH = gk.datasets.meuse_path
RD = CRS(28992)


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(50, 0, 178_000, 0, -50, 334_500), 28992),
        (Affine(50, 0, 178_000, 0, 50, 329_000), 28992),
        (Affine(45, 21, 176_000, 21, -45, 333_500), 28992),
        (Affine(0.001, 0, 5.7, 0, -0.0005, 51.01), 4326),
    ],
    ids=["north-up", "south-up", "rotated", "degrees"],
)
def test_sampling_through_any_transform(transform, crs, survey, tmp_path, monkeypatch):
    monkeypatch.setattr(point_sampling, "_BLOCK_SIDE", 32)
    rows, columns = np.indices((130, 130))
    path = write_raster(tmp_path / "r.tif", 1000.0 * rows + columns, transform, f"EPSG:{crs}")
    survey = survey.set_geometry(survey.translate(0.1, 0.1))
    x, y = coordinates(survey.to_crs(crs)).T
    column, row, _ = np.reshape(~transform, (3, 3)) @ [x, y, np.ones_like(x)]
    for source in path, rioxarray.open_rasterio(path):
        assert_array_equal(
            Raster(source).sample(coordinates(survey), RD), 1000 * (row // 1) + column // 1
        )
        smooth = Raster(source, resampling="bilinear").sample(coordinates(survey), RD)
        assert_allclose(smooth, 1000 * (row - 0.5) + column - 0.5)

    model = gk.Kriging(variogram=SPHERICAL).fit(survey, "z")
    with rasterio.open(
        gk.write(model.predict_grid(like=path), tmp_path / "like.tif", dtype="float64")[0]
    ) as out:
        assert (out.transform, out.crs.to_epsg(), out.shape) == (transform, crs, (130, 130))
        centre = gpd.GeoSeries([shapely.Point(out.xy(60, 50))], crs=crs)
        assert out.read(1)[60, 50] == pytest.approx(model.predict(centre).prediction.item())


def test_every_kind_of_source_gives_the_same_values(survey):
    xy, array = coordinates(survey), rioxarray.open_rasterio(PATH("dist"))
    with (
        rasterio.open(PATH("dist")) as opened,
        rasterio.MemoryFile(PATH("dist").read_bytes()) as memory,
    ):
        held = [gk.Covariate(opened), gk.Covariate(memory.open())]
    flipped = array.isel(y=slice(None, None, -1), x=slice(None, None, -1)).transpose(
        "x", "band", "y"
    )
    for source in str(PATH("dist")), array, array.chunk(20), flipped, *(c.source for c in held):
        assert_allclose(pickle.loads(pickle.dumps(Raster(source))).sample(xy, RD), survey.dist)


def test_no_data_masks_bands_scale_and_offset(tmp_path):
    pixels = np.array([[[0, 0, 0]], [[10, -1, 30]]], np.int16)
    path = write_raster(tmp_path / "r.tif", pixels, Affine(1, 0, 0, 0, -1, 1), nodata=-1)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = (1, 0.5), (0, 100)
    xy = np.array([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5], [3.5, 0.5]])
    for source in (
        path,
        rioxarray.open_rasterio(path),
        rioxarray.open_rasterio(path, mask_and_scale=True),
    ):
        assert_array_equal(Raster(source, 2).sample(xy, RD), [105, np.nan, 115, np.nan])
    masked = write_raster(tmp_path / "m.tif", pixels[1], Affine(1, 0, 0, 0, -1, 1))
    with rasterio.open(masked, "r+") as dataset:
        dataset.write_mask(np.array([[False, True, True]]))
    assert_array_equal(Raster(masked).sample(xy, RD), [np.nan, -1, 30, np.nan])
    with pytest.raises(gk.GeokrigeError, match="only 2"):
        Raster(path, 3)


def test_polygon_classes_in_another_crs(survey, targets):
    boxes = [shapely.box(178_000, y, 182_000, y + 1500) for y in (329_000.5, 330_500.5, 332_000.5)]
    zones = gpd.GeoDataFrame({"zone": ["south", "middle", "north"]}, geometry=boxes, crs=28992)
    zones.loc[3] = "unsampled", shapely.box(178_000, 333_700, 182_000, 334_000)
    layer = zones.set_crs(28992).set_geometry(zones.segmentize(20)).to_crs(4326)

    def predict(source, **options):
        covariates = {"zone": gk.Covariate(source, categorical=True, **options)}
        model = gk.Kriging(variogram=SPHERICAL, covariates=covariates).fit(
            survey.sjoin(zones.set_crs(28992), how="left"), "z"
        )
        return model.predict(targets.sjoin(zones.set_crs(28992), how="left")).prediction

    found = predict(layer, column="zone")
    assert_allclose(found, predict("zone"))
    assert np.isnan(found[0])
    assert found.count() > 70


def test_locating_points_in_many_polygons():
    random = np.random.default_rng(0)
    shapes = shapely.buffer(shapely.points(random.random((60, 2))), 0.1)
    for xy in random.random((2000, 2)), np.array(list(np.ndindex(40, 400))) / (40, 400):
        held = shapely.intersects_xy(shapes[:, None], *xy.T)
        assert_array_equal(
            Polygons(shapes, None).locate(xy, None),
            np.where(held.any(axis=0), held.argmax(axis=0), -1),
        )


def test_grids(survey):
    model = gk.Kriging(variogram=SPHERICAL).fit(survey, "z")
    assert model.predict_grid(resolution=250).rio.bounds() == (178_500, 329_500, 181_500, 333_750)
    assert model.predict_grid(
        resolution=0.1, bounds=(179_000.3, 330_000.3, 179_000.7, 330_000.6)
    ).prediction.shape == (3, 4)
    assert model.predict_grid(chunks="auto").rio.resolution() == (8, -8)
    drift = (
        gk.Kriging(variogram=SPHERICAL, covariates={"d": PATH("dist")})
        .fit(survey, "z")
        .predict_grid()
    )
    cells = rioxarray.open_rasterio(PATH("dist"), masked=True)[0].sel(x=drift.x, y=drift.y)
    assert_array_equal(drift.prediction.isnull(), cells.isnull())
    assert drift.rio.crs == drift.prediction.rio.crs == "EPSG:28992"


def test_masks_of_every_kind_agree(zinc_model, zinc_maps):
    area = gpd.read_file(PATH("area"))
    for mask in area.to_crs(4326), area.geometry[0], PATH("ffreq"), zinc_maps.prediction.notnull():
        found = zinc_model.predict_grid(like=zinc_maps, mask=mask)
        xr.testing.assert_allclose(found.prediction, zinc_maps.prediction)
    assert int(zinc_maps.prediction.count()) == 3103


def test_choosing_a_layer_of_a_file(zinc_model, tmp_path):
    path = tmp_path / "two.gpkg"
    for layer, west in ("first", 179_000), ("second", 180_000):
        gpd.GeoSeries([shapely.box(west, 331_000, west + 200, 331_200)], crs=RD).to_file(
            path, layer=layer
        )
    assert zinc_model.predict_grid(resolution=100, mask=f"{path}|layername=second").x[0] == 180_050
    with pytest.warns(gk.GeokrigeWarning, match="first of 2 layers"):
        assert zinc_model.predict_grid(resolution=100, mask=path).x[0] == 179_050
