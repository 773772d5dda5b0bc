import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from pyproj import Geod
from scipy.spatial.distance import pdist

import geokrige as gk
from support import SPHERICAL, coordinates, points


def fit(data, **options):
    return gk.Kriging(variogram=SPHERICAL).fit(data, "z", **options)


def globe(west, south, width, height):
    random = np.random.default_rng(0)
    lon, lat = (random.random((40, 2)) * (width, height) + (west, south)).T
    return points(
        np.column_stack([(lon + 180) % 360 - 180, lat]), "EPSG:4326", z=random.normal(size=40)
    )


def test_degrees_give_the_same_map_as_their_projection(survey, targets):
    projected = survey.to_crs(32631)
    degrees, metres = fit(projected.to_crs(4326)), fit(projected)
    assert degrees.crs == metres.crs
    xr.testing.assert_allclose(
        degrees.predict_grid(resolution=100), metres.predict_grid(resolution=100), atol=1e-8
    )
    found = metres.predict(targets[:70].to_crs(32631).to_crs(4326))
    assert found.crs == "EPSG:4326"
    assert_allclose(found.prediction, metres.predict(targets[:70].to_crs(32631)).prediction, 1e-8)
    assert fit(survey.to_crs(4326), working_crs=28992).crs == "EPSG:28992"


@pytest.mark.parametrize(
    ("box", "code"),
    [
        ((19, -34, 2, 2), 32734),
        ((88, 21, 4, 5), None),
        ((178, -18, 4, 3), None),
        ((-180, 86, 360, 4), None),
        ((-180, -90, 360, 5), None),
    ],
)
def test_geographic_points_keep_their_distances(box, code):
    data = globe(*box)
    model, (lon, lat), (i, j) = fit(data), coordinates(data).T, np.triu_indices(40, 1)
    assert model.crs.to_epsg() == code
    assert not any("distorts" in warning for warning in model.warnings)
    assert_allclose(
        pdist(coordinates(model.points)),
        Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2],
        2e-3,
    )


def test_a_survey_across_the_antimeridian(tmp_path):
    east = globe(178, -18, 4, 3)
    west = points(coordinates(east) % (360, 1e9) - (170, 0), z=east.z)
    west = points(np.column_stack([west.geometry.x, east.geometry.y]), "EPSG:4326", z=east.z)
    lon, lat = np.arange(170.05, 190, 0.1), np.arange(-20.05, -10, 0.1)
    height = xr.DataArray(
        np.add.outer(lat, np.sin(lon)), {"y": lat, "x": lon}, ("y", "x")
    ).rio.write_crs(4326)
    sources = height, height.assign_coords(x=lon - 170)
    a, b = (
        gk.Kriging(variogram=gk.Exponential(partial_sill=1, range=2e5), covariates={"h": source})
        .fit(data, "z", working_crs=f"+proj=aeqd +lat_0=-16 +lon_0={centre}")
        .predict_grid(resolution=1e4)
        for data, source, centre in zip((east, west), sources, (180, 10), strict=True)
    )
    assert_allclose(a.prediction, b.prediction, 0, 1e-8)
    assert max(fit(east).predict_grid(resolution=1e4).prediction.shape) < 50


def test_distortion_and_missing_crs_are_pointed_out(survey):
    assert "distorts distances by up to 59%" in fit(survey.to_crs(3857)).warnings[0]
    assert "distorts" in fit(globe(-90, -60, 180, 120)).warnings[0]
    assert (
        fit(points(coordinates(globe(-72, 41, 0.1, 0.1).to_crs(2234)), 2234, z=range(40))).warnings
        == []
    )
    bare = fit(points(coordinates(survey.to_crs(4326)), z=survey.z))
    assert bare.crs is None
    assert "look like degrees" in bare.warnings[0]
    with pytest.raises(gk.GeokrigeError, match="must be projected"):
        fit(survey, working_crs=4326)
    with pytest.warns(gk.GeokrigeWarning, match="away from the samples"):
        fit(survey.to_crs(4326)).predict(shapely.Point(5.74, 50.97))
