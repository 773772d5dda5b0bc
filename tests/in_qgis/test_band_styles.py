"""Choosing bands and loading groups in a real QGIS."""

import json
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import geokrige as gk

PROBABILITY = "Probability that zinc exceeds 500 mg/kg"
PERCENTAGES = ["0%", "25%", "50%", "75%", "100%"]


@pytest.fixture(scope="module")
def seen(tmp_path_factory, zinc_maps, qgis_python, qgis_variables):
    folder = tmp_path_factory.mktemp("bands")
    maps = gk.styled(zinc_maps, unit="mg/kg")
    classed = gk.styled(maps, breaks=[200, 500])
    depths = xr.DataArray(range(8), dims="z", attrs={"long_name": "depth", "units": "m"})
    gk.write(maps, folder / "smooth.tif")
    gk.write(classed, folder / "classed.tif")
    gk.write(classed.prediction.expand_dims(realization=[1, 2]), folder / "realizations.tif")
    gk.write(maps.expand_dims(z=8).assign_coords(z=depths), folder / "cube.tif")
    band = list(maps).index("exceedance_500") + 1
    plan = {"smooth": band, "classed": band, "realizations": 2}
    (folder / "plan.json").write_text(json.dumps(plan))

    arguments = [Path(__file__).with_name("band_session.py"), folder, Path(gk.__file__).parent]
    subprocess.run([qgis_python, *arguments], env=qgis_variables(folder), check=True, timeout=100)
    return json.loads((folder / "seen.json").read_text())


def test_accepting_the_dialog_keeps_the_style(seen):
    for steps in *seen["alone"].values(), *seen["followed"].values():
        assert steps["opened"]["labels"][0].startswith("Predicted zinc (mg/kg)")
        assert steps["accepted"] == steps["opened"] | {"opacity": 0.5}


def test_qgis_alone_stretches_and_labels_a_chosen_band(seen):
    labels = {name: steps["chosen"]["labels"] for name, steps in seen["alone"].items()}
    assert labels["smooth"] == [f"{tenth / 10:.2f}" for tenth in range(11)]
    assert (labels["classed"][0], labels["classed"][-1]) == ("<= 0.10", "> 0.90")
    assert labels["realizations"] == ["<= 200", "200 - 500", "> 500"]


@pytest.mark.parametrize("name", ["smooth", "classed"])
def test_the_plugin_gives_a_chosen_band_its_own_style(seen, name):
    assert seen["followed"][name]["chosen"] == {
        "name": name,
        "labels": [PROBABILITY, *PERCENTAGES],
        "last color": "#800026",
        "opacity": 0.5,
    }


def test_a_layer_that_is_named_after_its_band_is_renamed(seen):
    assert (seen["renamed"]["name"], seen["renamed"]["labels"]) == (PROBABILITY, PERCENTAGES)


def test_groups(seen):
    assert seen["groups"]["smooth"][2:] == [
        ["Predicted zinc (mg/kg)", True],
        [PROBABILITY, False],
        ["Standard error of zinc (mg/kg)", False],
    ]
    levels = [level[:2] for level in seen["groups"]["cube"][2:]]
    assert levels == [[f"depth {depth} m", depth == 0] for depth in range(6)]
    assert seen["layer count"] == 3 + 6 * 3  # the second "smooth" replaced the first
