"""Wrote this folder's files, when run in it with the release aa2ffcf. Do not run it again."""

import shutil
from pathlib import Path

import geokrige as gk

meuse = gk.datasets.meuse()[::3]
meuse.get_coordinates().join(meuse[["zinc", "lead"]]).to_csv("survey.csv", index=False)
survey = gk.read_points("survey.csv", crs=28992)
model = gk.Kriging(transform="log", variogram="spherical").fit(survey, "zinc")
Path("variogram.json").write_text(model.variogram.to_json())
both = gk.CoKriging(secondary={"lead": survey}, transform="log").fit(survey, "zinc")
Path("coregionalization.json").write_text(both.coregionalization.to_json())
gk.run_batch("job.toml")
for name in "zinc.tif", "zinc.qml":
    shutil.move(Path("maps", name), name)
shutil.rmtree("maps")
gk.write(model.predict_grid(resolution=250, mask="hull")[["prediction", "std_error"]], "zinc.nc")
