"""What a newcomer gets wrong first, and the remedy that each is given."""

import copy
import pickle

import geopandas as gpd
import numpy as np
import pytest
from click.testing import CliRunner
from shapely import LineString, box

import geokrige as gk
from geokrige.cli import main
from geokrige.reporting.evidence import method_section
from geokrige.survey.non_detects import censored_flags
from support import points

METHOD = gk.Kriging(variogram=gk.Nugget(0.1) + gk.Exponential(partial_sill=1, range=60))


@pytest.fixture(scope="module")
def survey():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 100, (30, 2)) + 500_000
    return points(xy, 32632, Pb=random.normal(10, 1, 30), Cd=random.uniform(1, 9, 30))


@pytest.fixture(scope="module")
def model(survey):
    return METHOD.fit(survey, "Pb")


def command(table, folder, *flags):
    table = table.assign(x=table.geometry.x, y=table.geometry.y).drop(columns="geometry")
    table.to_csv(folder / "site.csv", index=False)
    files = [str(folder / "site.csv"), "-o", str(folder / "map.tif")]
    result = CliRunner().invoke(main, ["interpolate", *files, "--resolution", "20", *flags])
    return " ".join(result.output.split())


def test_a_path_in_place_of_points(model, tmp_path):
    maps = model.predict_grid(resolution=20)
    for call in (
        lambda: gk.plot.layer(maps, points="site.csv"),
        lambda: gk.plot.slices(maps, points="site.csv"),
        lambda: gk.plot.post_plot("site.csv", "Pb"),
        lambda: gk.write(maps, tmp_path / "map.html", points="site.csv"),
        lambda: gk.explore(maps, "site.csv"),
    ):
        with pytest.raises(gk.GeokrigeError, match="read_points"):
            call()


def test_a_method_in_place_of_its_model():
    method = gk.AutoKriging()
    for name in "predict_grid", "warnings", "variogram":
        with pytest.raises(AttributeError, match=f"Fit first and keep the result.*model.{name}"):
            getattr(method, name)
    with pytest.raises(AttributeError, match="has no attribute 'zzz'"):
        _ = method.zzz
    assert pickle.loads(pickle.dumps(method)) == copy.deepcopy(method) == method


@pytest.mark.parametrize("keyword", ["barriers", "within", "z", "time", "working_crs"])
def test_a_keyword_of_fit_given_to_the_method(keyword):
    with pytest.raises(TypeError, match=rf"fit\(points, value, {keyword}="):
        gk.AutoKriging(**{keyword: 1})


def test_covariates_given_after_the_method(survey, model):
    with pytest.raises(TypeError, match=r"gk.Kriging\(covariates="):
        METHOD.fit(survey, "Pb", covariates=["Cd"])
    with pytest.raises(TypeError, match=r"Give it to the method.*covariates="):
        model.predict_grid(covariates=["Cd"])


def test_a_column_in_place_of_weights(model):
    site = gpd.GeoDataFrame({"POP": [9]}, geometry=[box(*model.points.total_bounds)], crs=32632)
    with pytest.raises(gk.GeokrigeError, match=r"not a column of the polygons.*raster"):
        model.zonal_stats(site, weights="POP")


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), (" yes", "No"), ("True ", ""), ("t", None)])
def test_non_detects_marked_in_words(survey, yes, no):
    is_below = (survey.Pb < 9.3).to_numpy()
    words = np.where(is_below, yes, no)
    assert list(censored_flags(survey.assign(Below=words), "Pb", "Below")) == list(is_below)
    with pytest.raises(gk.GeokrigeError, match="true for a non-detect"):
        censored_flags(survey.assign(Detected=words), "Pb", "Detected")


def test_the_command_takes_non_detects_marked_in_words(survey, tmp_path):
    table = survey.assign(Pb=survey.Pb.clip(9.3), BelowLOD=np.where(survey.Pb < 9.3, "Y", "N"))
    output = command(table, tmp_path, "--value", "Pb", "--censored", "BelowLOD")
    assert f"{(survey.Pb < 9.3).sum()} samples, known only to be under 9.3" in output
    assert "no place in a GIS. To give it one, read the points with --crs." in output


def test_unrelated_columns_as_one_value(survey, tmp_path):
    assert "run the command once for each" in command(survey, tmp_path, "--value", "Pb,Cd")


def test_a_mask_in_another_country(model):
    abroad = gpd.GeoSeries([box(9, 48, 9.1, 48.1)], crs=4326)
    with pytest.warns(gk.GeokrigeWarning, match=r"The mask is .* Check that mask= is"):
        model.predict_grid(mask=abroad, resolution=2000)


@pytest.mark.parametrize(("gap", "is_far"), [(2000, False), (4000, True)])
def test_barriers_far_from_the_samples(survey, gap, is_far, recwarn):
    fault = LineString([(500_100 + gap, 500_000), (500_100 + gap, 500_100)])
    model = METHOD.fit(survey, "Pb", barriers=gpd.GeoSeries([fault], crs=32632))
    assert ("barriers-far-from-samples" in {record.code for record in model.warnings}) == is_far


def test_only_the_analyst_is_advised_to_give_a_crs(survey, model):
    assert "GIS" not in model.summary()
    local = METHOD.fit(survey.set_crs(None, allow_override=True), "Pb")
    assert "no place in a GIS" in local.summary()
    assert method_section(local, local._samples).facts["Working CRS"] == "none (a local plane)"
