import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial import KDTree

import geokrige as gk
import support
from geokrige.cli import main
from geokrige.errors import InputError


def bed(xy):
    return np.sin(xy[:, 0] / 60) * np.cos(xy[:, 1] / 45) + np.sin(xy.sum(axis=1) / 35) / 3


@pytest.fixture(scope="module")
def soundings():
    along, random = np.arange(0, 500, 4.0), np.random.default_rng(0)
    xy = np.vstack(
        [np.column_stack([x + 5 * np.sin(along / 30 + x), along]) for x in range(0, 501, 100)]
    )
    errors = np.repeat(random.normal(0, 0.1, 6), len(along)) + random.normal(0, 0.02, len(xy))
    return support.points(xy, z=bed(xy) + errors)


CELLS = np.random.default_rng(1).uniform(0, 500, (2000, 2))


def test_map_folds_hold_samples_out_as_far_as_cells_are(soundings):
    model, xy = gk.InverseDistance().fit(soundings, "z"), support.coordinates(soundings)
    folds = model.cross_validate(folds="map").points["fold"].to_numpy()
    held = np.concatenate([KDTree(xy[folds != k]).query(xy[folds == k])[0] for k in set(folds)])
    assert np.median(held) == pytest.approx(np.median(KDTree(xy).query(CELLS)[0]), rel=0.35)
    with pytest.raises(InputError, match="leave out block_size"):
        model.cross_validate(folds="map", block_size=10)


def test_on_an_even_survey_they_are_single_locations(zinc_model):
    found = zinc_model.cross_validate(folds="map")
    assert found.scores.equals(zinc_model.cross_validate().scores)


def test_the_automatic_map_is_honest_between_tracks(soundings):
    model = gk.AutoKriging().fit(soundings, "z")
    found = model.predict(CELLS)
    assert np.mean((found["lower"] <= bed(CELLS)) & (bed(CELLS) <= found["upper"])) > 0.9
    assert "tracks" in model.summary()


def test_the_command_uses_them_and_says_so(soundings, tmp_path):
    soundings.set_crs(32631).to_file(path := tmp_path / "boat.gpkg")
    command = ["map", str(path), "--value", "z", "--resolution", "50", "--json"]
    made = json.loads(CliRunner().invoke(main, [*command, "-o", str(tmp_path / "z.tif")]).stdout)
    model = gk.Kriging().fit(soundings, "z")
    real = np.sqrt(np.mean((model.predict(CELLS)["prediction"] - bed(CELLS)) ** 2))
    assert "tracks" in made["held_out"]
    assert (
        model.cross_validate().scores["rmse"]
        < real / 5
        < real / 3
        < made["cross_validation"]["rmse"]
    )
