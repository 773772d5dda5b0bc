"""``geokrige batch``, ``demo`` and ``qgis-plugin``."""

import json
from pathlib import Path

import click

from geokrige.cli import options, shell
from geokrige.cli.options import PATH

#: The exit status of a batch in which some map failed.
SOME_FAILED = 3


@click.command(cls=shell.Command, short_help="Make all the maps of a job file.")
@click.argument("job", type=PATH)
@click.option("--report", is_flag=True, help="Write an HTML report beside each map.")
@options.running
@options.as_json
def batch(
    job: Path, report: bool, scheduler: str | None, progress: bool | None, as_json: bool
) -> None:
    """Make the maps that the TOML file JOB describes, skipping those that are up to date.

    The exit status is 3 if some map failed.
    """
    from geokrige.batch.job import INDEX, SUMMARY, load
    from geokrige.batch.run import run

    loaded = load(job, report)
    table = run(loaded, scheduler, "auto" if progress is None else progress)
    failed, reused = table[table["status"] != "ok"], table["reused"].sum()
    for row in failed.itertuples():
        click.echo(
            f"Failed: {row.value}{f' ({row.group})' if row.group else ''}: {row.reason}", err=True
        )
    text = (
        f"{len(table) - len(failed) - reused} made, {reused} skipped as up to date, {len(failed)} "
        "failed.\n"
        f"See {loaded.output / SUMMARY} or {INDEX} for the scores and warnings."
    )
    shell.show(as_json, json.loads(table.to_json(orient="records")), text)
    if len(failed):
        raise click.exceptions.Exit(SOME_FAILED)


@click.command(cls=shell.Command, short_help="Map zinc on the Meuse flood plain.")
@click.argument("folder", type=PATH, default="geokrige-demo")
def demo(folder: Path) -> None:
    """Map the Meuse survey's zinc, with covariates, into FOLDER (by default geokrige-demo)."""
    click.echo("Mapping zinc on the Meuse flood plain. The first run also compiles the engine.")
    from matplotlib.figure import Figure

    import geokrige as gk
    from geokrige.batch.outcome import Outcome
    from geokrige.io import staging
    from geokrige.plot.axes import png

    path = gk.datasets.meuse_path
    covariates = {"dist": path("dist"), "flood": gk.Covariate(path("ffreq"), categorical=True)}
    model = gk.Kriging(covariates=covariates, transform="log").fit(gk.datasets.meuse(), "zinc")
    maps = model.predict_grid(resolution=10, mask=path("area"), thresholds=[500])
    (raster,) = gk.write(maps, folder / "zinc.tif")

    figure = Figure((13, 4.6))
    figure.subplots_adjust(0.06, 0.11, 0.95, 0.94, wspace=0.3)
    for ax, name in zip(
        figure.subplots(1, 3, sharey=True),
        ("prediction", "std_error", "exceedance_500"),
        strict=True,
    ):
        gk.plot.layer(
            maps, name, points=model.points if name == "std_error" else None, ax=ax
        ).label_outer()
    picture = staging.write_bytes(folder / "zinc.png", png(figure, trim=False))
    entries = {"GeoTIFF": str(raster.absolute()), "Picture": str(picture.absolute())}
    click.echo(shell.lines(shell.describe(Outcome(model, model.cross_validate(), 0)) | entries))


@click.command("qgis-plugin", cls=shell.Command, short_help="Write the QGIS plugin as a zip.")
@click.argument("output", type=PATH)
@options.overwrite
def qgis_plugin(output: Path, overwrite: bool) -> None:
    """Write the QGIS Processing plugin to OUTPUT, a .zip file."""
    from geokrige.cli.packaging import plugin_zip
    from geokrige.io import staging

    shell.check_suffix(output, "OUTPUT", ".zip")
    shell.check_outputs([output], [], overwrite)
    staging.write_bytes(output, plugin_zip())
    click.echo(f"Wrote {output}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")
