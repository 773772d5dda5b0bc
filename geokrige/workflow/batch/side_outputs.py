"""What a job writes beside each map, such as zonal statistics or the saved model.

Each kind has a key in the job file and two functions here. `_plan_...` checks the key's entry when
the job is loaded, and tells the builder of the files that it reads. `_write_...` runs for each map.
To add a kind, write both, name the first in `PLANNERS`, and list its files in `ENDINGS`. Unless
`region_outputs` says otherwise, each region of a job gets one, and the mosaic none.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import xarray as xr

from geokrige import arguments
from geokrige.errors import InputError
from geokrige.geo import polygons
from geokrige.io.read.locations import read_locations
from geokrige.io.write import tables, writer
from geokrige.model.model import Model, fit_of
from geokrige.model.next_samples import MOST_SUGGESTIONS
from geokrige.options.of_steps import ZONAL
from geokrige.predict import targets
from geokrige.predict.layers import check_thresholds
from geokrige.predict.zonal import check_per_area
from geokrige.vectorize import zones
from geokrige.vectorize.contours import contours
from geokrige.warning_records import recording
from geokrige.workflow.building import Builder
from geokrige.workflow.plain_values import Table, check_keys, select_keys

FIGURES_SUFFIX = ".npz"
#: The keys of `[predict]` that say how to read its locations.
LOCATION_READER_KEYS = ("crs", "x", "y", "layer")
#: The functions that draw shapes from a map, by the key in the job file.
TRACERS: dict[str, Callable[..., gpd.GeoDataFrame]] = {"contours": contours, "zones": zones.zones}


class MappedModel(NamedTuple):
    """What a side output is made from."""

    model: Model
    #: The model's maps, which are computed only when they are used.
    maps: xr.Dataset
    #: The arguments of `predict_grid` that made them.
    grid: Table


class SideOutput(NamedTuple):
    """A file whose name is the map's with another ending, such as ".zonal.gpkg"."""

    ending: str
    #: Writes the file from the `options`. It must pickle, to travel to a cluster within its task.
    write: Callable[[Table, MappedModel, Path], None]
    options: Table
    #: Whether it also writes a region's figures, which the mosaic's table is joined from.
    has_figures: bool = False

    @property
    def endings(self) -> list[str]:
        """Those of all the files that it writes."""
        figures_ending = self.ending.rpartition(".")[0] + FIGURES_SUFFIX
        return [self.ending, figures_ending] if self.has_figures else [self.ending]


def path_beside(map_path: Path, ending: str) -> Path:
    return map_path.with_name(map_path.stem + ending)


def requested_entries(job_table: Table) -> Table:
    """The entries of a job that ask for side outputs. `true` is short for an empty table."""
    entries = {}
    for key in PLANNERS:
        entry = job_table.get(key, False)
        if entry is not False:
            entries[key] = {} if entry is True else entry
    return entries


def _pop_table_ending(options: Table, name: str, default_format: str) -> str:
    """Take `format` out of the options, and return an ending such as ".zones.gpkg"."""
    formats = [suffix.removeprefix(".") for suffix in tables.SUFFIXES]
    table_format = arguments.choice("format", options.pop("format", default_format), formats)
    return f".{name}.{table_format}"


def _check_no_options(key: str, entry: object) -> None:
    if entry != {}:
        raise InputError(f"{key} must be true or false, not {entry!r}.")


def _plan_model(builder: Builder, entry: object) -> SideOutput:
    _check_no_options("model", entry)
    return SideOutput(".gkm", _write_model, {})


def _write_model(options: Table, mapped: MappedModel, path: Path) -> None:
    mapped.model.save(path)


def _plan_interactive_map(builder: Builder, entry: object) -> SideOutput:
    _check_no_options("explore", entry)
    return SideOutput(".map.html", _write_interactive_map, {})


def _write_interactive_map(options: Table, mapped: MappedModel, path: Path) -> None:
    points = fit_of(mapped.model).samples.frame(named=True)
    writer.write(mapped.maps, path, points=points, progress=False)


def _plan_predictions(builder: Builder, entry: object) -> SideOutput:
    keys = ("locations", "keep", "block", "format", *LOCATION_READER_KEYS)
    options = check_keys(entry, keys, "[predict]")
    source = builder.files.add_dataset(options.get("locations"), "locations in [predict]")
    with recording(silent=True):  # each model reads them again, for the columns that it needs
        locations = read_locations(source, **select_keys(options, LOCATION_READER_KEYS))
    options["locations"] = source
    options.setdefault("keep", True)
    # The columns to keep must exist.
    targets.kept_columns(polygons.as_frame(locations, "locations"), options["keep"])
    ending = _pop_table_ending(options, "predictions", "csv")
    return SideOutput(ending, _write_predictions, options)


def predictions(options: Table, mapped: MappedModel) -> gpd.GeoDataFrame:
    map_options = select_keys(mapped.grid, ("thresholds", "interval", "extrapolation"))
    return mapped.model.predict(**options, **map_options)


def _write_predictions(options: Table, mapped: MappedModel, path: Path) -> None:
    tables.write(predictions(options, mapped), path)


def _plan_suggestions(builder: Builder, entry: object) -> SideOutput:
    options = check_keys(entry, ("n", "within", "format"), "[suggest]")
    arguments.integer("n in [suggest]", options.get("n"), at_least=1, at_most=MOST_SUGGESTIONS)
    if "within" in options:
        options["within"] = builder.mask(options["within"], "within")
    ending = _pop_table_ending(options, "suggestions", "gpkg")
    return SideOutput(ending, _write_suggestions, options)


def _write_suggestions(options: Table, mapped: MappedModel, path: Path) -> None:
    tables.write(mapped.model.suggest_samples(**options), path)


def _plan_realizations(builder: Builder, entry: object) -> SideOutput:
    options = check_keys(entry, ("n", "seed"), "[simulate]")
    arguments.integer("n in [simulate]", options.get("n", 1), at_least=1)
    arguments.integer("seed in [simulate]", options.get("seed", 0))
    return SideOutput(".realizations.tif", _write_realizations, options)


def _write_realizations(options: Table, mapped: MappedModel, path: Path) -> None:
    grid = select_keys(mapped.grid, ("resolution", "bounds", "like", "mask", "levels", "chunks"))
    writer.write(mapped.model.simulate(**options, **grid), path, progress=False)


def _plan_zonal_statistics(builder: Builder, entry: object) -> SideOutput:
    keys = ("polygons", "thresholds", "weights", "interval", "seed", "format", *ZONAL)
    options = check_keys(entry, keys, "[zonal]")
    options |= builder.step_options(options, ZONAL)
    check_per_area(options.get("per_area"), options.get("weights"))
    options["polygons"] = builder.files.add_dataset(options.get("polygons"), "polygons in [zonal]")
    if "weights" in options:
        options["weights"] = builder.weights(options["weights"], "weights in [zonal]")
    builder.grid(select_keys(options, ("thresholds", "interval")))  # only to check them
    arguments.integer("seed in [zonal]", options.get("seed", 0))
    ending = _pop_table_ending(options, "zonal", "gpkg")
    return SideOutput(ending, _write_zonal_statistics, options)


def zonal_statistics(options: Table, mapped: MappedModel) -> gpd.GeoDataFrame:
    options = select_keys(mapped.grid, ("thresholds", "interval")) | options
    return mapped.model.zonal_stats(**options)


def _write_zonal_statistics(options: Table, mapped: MappedModel, path: Path) -> None:
    tables.write(zonal_statistics(options, mapped), path)


def report_options(outputs: list[SideOutput]) -> Table:
    """The keywords of `report` that give it the polygons and weights of `[zonal]`, if any."""
    for output in outputs:
        districts = output.options.get("polygons")
        is_empty = isinstance(districts, gpd.GeoDataFrame) and districts.empty  # as in some regions
        if districts is not None and not is_empty:
            return {"districts": districts} | select_keys(output.options, ["weights"])
    return {}


def _plan_zones(builder: Builder, entry: object) -> SideOutput:
    options = check_keys(entry, ("breaks", "count", "layer", "min_area", "format"), "[zones]")
    zones.check_arguments(options.get("breaks"), options.get("count"), options.get("min_area", 0))
    ending = _pop_table_ending(options, "zones", "gpkg")
    return SideOutput(ending, partial(_write_shapes, "zones"), options)


def _plan_contours(builder: Builder, entry: object) -> SideOutput:
    options = check_keys(entry, ("levels", "layer", "filled", "format"), "[contours]")
    check_thresholds(options.get("levels"), "levels in [contours]")
    ending = _pop_table_ending(options, "contours", "gpkg")
    return SideOutput(ending, partial(_write_shapes, "contours"), options)


def _write_shapes(key: str, options: Table, mapped: MappedModel, path: Path) -> None:
    tables.write(TRACERS[key](mapped.maps, **options), path)


#: By the key in the job file. Their order is part of a map's fingerprint.
PLANNERS: dict[str, Callable[[Builder, object], SideOutput]] = {
    "contours": _plan_contours,
    "explore": _plan_interactive_map,
    "model": _plan_model,
    "predict": _plan_predictions,
    "simulate": _plan_realizations,
    "suggest": _plan_suggestions,
    "zonal": _plan_zonal_statistics,
    "zones": _plan_zones,
}
#: Every ending that a side output can have.
ENDINGS = (
    ".gkm",
    ".map.html",
    ".realizations.tif",
    f".predictions{FIGURES_SUFFIX}",
    f".zonal{FIGURES_SUFFIX}",
    *(
        f".{name}{suffix}"
        for name in ("contours", "predictions", "suggestions", "zonal", "zones")
        for suffix in tables.SUFFIXES
    ),
)
