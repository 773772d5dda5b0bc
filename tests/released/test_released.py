"""What the release aa2ffcf stored still opens whole. `write.py` made the files."""

import json
import shutil
from pathlib import Path

import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import geokrige as gk

HERE = Path(__file__).parent


@pytest.fixture
def survey():
    return gk.read_points(HERE / "survey.csv", crs=28992)


@pytest.mark.parametrize("kind", [gk.Variogram, gk.Coregionalization])
def test_json_loses_nothing(kind):
    text = (HERE / f"{kind.__name__.lower()}.json").read_text()
    assert kind.from_json(text).to_dict() == json.loads(text)


def test_the_job_makes_the_same_map_and_replaces_its_old_output(tmp_path):
    shutil.copytree(HERE, tmp_path, dirs_exist_ok=True)
    shutil.copytree(HERE, tmp_path / "maps")
    job = tmp_path / "job.toml"
    job.write_text(job.read_text().replace("[grid]", "[grid]\nchunks = 64"))  # no longer up to date
    (row,) = gk.run_batch(job).itertuples()
    assert (row.status, row.reused, row.warnings) == ("ok", False, "")
    with rasterio.open(HERE / "zinc.tif") as old, rasterio.open(tmp_path / "maps/zinc.tif") as new:
        assert (new.descriptions, new.transform, new.crs) == (
            old.descriptions,
            old.transform,
            old.crs,
        )
        assert_allclose(new.read(), old.read(), 1e-5, 1e-9)
        assert (
            json.loads(new.tags()["geokrige"]).keys() >= json.loads(old.tags()["geokrige"]).keys()
        )


def test_the_netcdf_can_be_made_again_from_its_metadata_and_converted(survey, tmp_path):
    old = xr.load_dataset(HERE / "zinc.nc")
    made = json.loads(old.attrs["geokrige"])
    variogram = gk.Variogram.from_json(made["variogram"])
    model = gk.Kriging(variogram=variogram, transform=made["transform"]["name"]).fit(survey, "zinc")
    new = model.predict_grid(like=old, mask="hull")
    xr.testing.assert_allclose(new[list(old)], old, rtol=1e-5)
    with rasterio.open(gk.write(old, tmp_path / "zinc.tif")[0]) as written:
        assert (written.crs.to_epsg(), written.transform) == (28992, new.rio.transform())
        assert json.loads(written.tags()["geokrige"]) == made


def test_its_style_counts_as_ours(zinc_maps, tmp_path):
    style = Path(shutil.copy(HERE / "zinc.qml", tmp_path))
    gk.write(zinc_maps, tmp_path / "zinc.tif")
    assert style.read_bytes() != (HERE / "zinc.qml").read_bytes()
