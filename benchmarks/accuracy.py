"""Score the default fit on held-out data.

python benchmarks/accuracy.py                       the Jura metals, against gstat's scores
python benchmarks/accuracy.py TRAIN TEST --value Z  any two surveys
python benchmarks/accuracy.py BOTH --value Z        one whose "part" column is train or test
"""

import warnings
from pathlib import Path

import click
import pandas as pd

import geokrige as gk
from common import timed

ROOT = Path(__file__).parents[1]


def scores(train, test, value, **options):
    result, seconds = timed(lambda: gk.Kriging(**options).fit(train, value).validate(test))
    return pd.concat([result.scores, pd.Series({"seconds": seconds})])


def jura():
    train, test = (
        gk.read_points(ROOT / "data" / "jura" / f"{part}.csv", x="Xloc", y="Yloc")
        for part in ("train", "validation")
    )
    peer = pd.read_csv(ROOT / "tests" / "reference" / "jura_gstat_auto.csv", index_col="set")
    for transform in None, "auto":
        table = pd.DataFrame({m: scores(train, test, m, transform=transform) for m in peer.index}).T
        table = (table / peer)[["rmse", "crps"]].add_suffix(" / gstat's").join(table["coverage"])
        table.loc["mean"] = table.mean()
        print(f"transform={transform}\n{table.round(3)}\n")
    both = pd.concat([train, test])
    for method in gk.Kriging(), gk.CoKriging(secondary={"Ni": both, "Zn": both}):
        error = method.fit(train, "Cd").validate(test).scores["mae"]
        print(f"Cd by {type(method).__name__}: mean absolute error {error:.3f}")


@click.command(help=__doc__)
@click.argument("files", nargs=-1)
@click.option("--value")
@click.option("--crs")
@click.option("--trend", default=0)
@click.option("--transform")
def main(files, value, crs, **options):
    warnings.simplefilter("ignore", gk.GeokrigeWarning)
    if not files:
        return jura()
    parts = [gk.read_points(file, crs=crs) for file in files]
    if len(parts) == 1:
        parts = [parts[0][parts[0]["part"] == part] for part in ("train", "test")]
    print(scores(*parts, value, **options).round(3).to_string())


if __name__ == "__main__":
    main()
