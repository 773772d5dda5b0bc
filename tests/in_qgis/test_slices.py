"""A real QGIS opens the slices of written cubes."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import geokrige as gk

SESSION = """
import json, sys
from qgis import core
application = core.QgsApplication([], False, "profile")
application.initQgis()
seen = []
for source, x, y in json.loads(sys.argv[1]):
    layer = core.QgsRasterLayer(source)
    bands, place = range(1, layer.bandCount() + 1), core.QgsPointXY(x, y)
    values = {layer.bandName(i): layer.dataProvider().sample(place, i)[0] for i in bands}
    seen.append([layer.crs().authid(), values])
print(json.dumps(seen), flush=True)
"""


def test_slices_lie_in_the_right_place_and_name_their_level(
    meuse, tmp_path, qgis_python, qgis_variables
):
    method = gk.Kriging(variogram=gk.Exponential(partial_sill=1, scale=300, z_scale=1))
    both = pd.concat([meuse.assign(depth=0.1), meuse.assign(depth=0.5, zinc=meuse["lead"])])
    both["date"] = np.where(both["depth"] == 0.1, "2024-01-01", "2024-01-03")
    cases, expected = [], []
    for axis in {"z": "depth"}, {"time": "date"}:
        maps = method.fit(both, "zinc", **axis).predict_grid(resolution=200)[["prediction"]]
        cell = maps.prediction[:, 4, 10]
        for suffix in "tif", "nc":
            (path,) = gk.write(maps, tmp_path / f"{maps.prediction.dims[0]}.{suffix}")
            cases.append([str(path), float(cell.x), float(cell.y)])
            expected.append(cell.values)
    command = [qgis_python, "-c", SESSION, json.dumps(cases)]
    variables = qgis_variables(tmp_path)
    done = subprocess.run(command, env=variables, cwd=tmp_path, capture_output=True, timeout=100)
    seen = json.loads(done.stdout)
    for (crs, bands), values in zip(seen, expected, strict=True):
        assert crs == "EPSG:28992"
        assert list(bands.values()) == pytest.approx(values, 1e-6)
    names = [list(bands)[1].partition(": ")[2] for _, bands in seen]
    assert names[::2] == ["prediction_depth=0.5", "prediction_date=2024-01-03"]
    assert names[1].startswith("z=0.5")
    assert names[3].startswith("time=2")
