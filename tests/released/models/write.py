"""How these files of model format 1 were made. They are never written again."""

import shutil
from pathlib import Path

import pandas as pd

import geokrige as gk

HERE = Path(__file__).parent
points = gk.datasets.meuse()[::5]
covariates = {"dist": shutil.copy(gk.datasets.meuse_path("dist"), HERE)}
methods = {
    "auto": gk.AutoKriging(covariates=covariates),
    "kriging": gk.Kriging(transform="boxcox", covariates=covariates, neighbors=12),
    "cokriging": gk.CoKriging(secondary={"lead": points}, transform="normal_score"),
    "indicator": gk.IndicatorKriging(thresholds=[500]),
    "idw": gk.InverseDistance(power="auto"),
}
expected = {}
for name, method in methods.items():
    model = method.fit(points, "zinc")
    model.save(HERE / f"{name}.gkm")
    expected[name] = model.predict([(179500, 331000), (180500, 332000)]).drop(columns="geometry")
pd.concat(expected, names=["model", "place"]).to_csv(HERE / "expected.csv")
