"""What each side output means in a job with regions.

========================  ==============================  ============================
Key                       Beside a region's map           Beside the mosaic
========================  ==============================  ============================
zonal, predict            Its own districts or locations  Every row, joined from those
zones, contours, explore  Of its map                      Of the mosaic
suggest                   Places within the region        Nothing
model, simulate           Of its model                    Nothing
========================  ==============================  ============================

Regions' realizations are not joined, since they are independent and would break at each border.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import polygons, tracing
from geokrige.io.read.locations import read_locations
from geokrige.io.read.shape_tables import read_shapes
from geokrige.io.write import tables, writer
from geokrige.model.model import fit_of
from geokrige.predict import targets
from geokrige.predict.maps import kind_of
from geokrige.survey.kinds import Directions, Kind
from geokrige.warning_records import recording
from geokrige.wording import count, rows
from geokrige.workflow.batch import side_outputs
from geokrige.workflow.batch.region_tables import CutTable, Figures
from geokrige.workflow.batch.regions import Region, Regions, digest_shapes
from geokrige.workflow.batch.side_outputs import FIGURES_SUFFIX, MappedModel, SideOutput
from geokrige.workflow.plain_values import Table, select_keys


class MappedMosaic(NamedTuple):
    """What a mosaic's side output is made from."""

    maps: xr.Dataset
    points: gpd.GeoDataFrame
    #: The GeoTIFF of each region that has one, by the region's number.
    map_paths: dict[int, Path]


class MosaicOutput(NamedTuple):
    """A file whose name is the mosaic's with another ending."""

    ending: str
    write: Callable[[MappedMosaic, Path], None]


class RegionOutputs:
    """A job's side outputs, shared out between its regions and its mosaics.

    Attributes
    ----------
    for_mosaic
        Those of each mosaic.
    warnings
        What is doubtful in their layers.
    """

    def __init__(
        self, outputs: Mapping[str, SideOutput], regions: Regions, kinds: Iterable[Kind]
    ) -> None:
        """The `outputs` are by their keys in the job file, as they would be without regions.

        `kinds` are those of the job's values.
        """
        self._outputs = outputs
        self._tables: dict[str, CutTable] = {}
        self.for_mosaic: list[MosaicOutput] = []
        with recording(silent=True) as self.warnings:
            for key, output in outputs.items():
                if write := self._mosaic_writer(key, output, regions):
                    self.for_mosaic.append(MosaicOutput(output.ending, write))
        if "zonal" in self._tables and any(isinstance(kind, Directions) for kind in kinds):
            _refuse_straddling(
                self._tables["zonal"],
                "[zonal] of directions",
                "Cut them at the borders, or map the directions in a job with no regions.",
            )

    def _mosaic_writer(
        self, key: str, output: SideOutput, regions: Regions
    ) -> Callable[[MappedMosaic, Path], None] | None:
        if key == "zonal":
            self._tables[key] = _cut_districts(output.options, regions)
            return partial(_write_joined_statistics, self._tables[key], output)
        if key == "predict":
            self._tables[key] = _cut_locations(output.options, regions)
            return partial(_write_joined_predictions, self._tables[key], output)
        if key in side_outputs.TRACERS:
            return partial(_write_mosaic_shapes, side_outputs.TRACERS[key], output.options)
        return _write_interactive_mosaic if key == "explore" else None

    def for_region(self, region: Region) -> list[SideOutput]:
        """Those of one region's maps."""
        outputs = []
        for key, output in self._outputs.items():
            if key in self._tables:
                output = _for_own_rows(output, self._tables[key], region)
            elif key == "suggest":
                output = output._replace(write=partial(_write_own_suggestions, region))
            outputs.append(output)
        return outputs

    def settings_of(self, region: Region) -> list[object]:
        """Which pieces of the tables are a region's, which depends on its neighbours too."""
        return [
            [
                table.rows_in(region.number).tolist(),
                digest_shapes(np.asarray(table.frame_in(region.number).geometry.values)),
            ]
            for table in self._tables.values()
        ]


def _cut_districts(options: Table, regions: Regions) -> CutTable:
    needed = targets.columns_needed(regions.sites)
    source = read_shapes(options["polygons"], targets.POLYGONS.layer_subject, needed)
    frame = targets.as_locations(source, regions.sites, targets.POLYGONS)
    return CutTable(frame, regions, has_polygons=True)


def _cut_locations(options: Table, regions: Regions) -> CutTable:
    source = read_locations(
        options["locations"],
        measured=targets.columns_needed(regions.sites),
        **select_keys(options, side_outputs.LOCATION_READER_KEYS),
    )
    frame = targets.as_locations(source, regions.sites)
    table = CutTable(frame, regions, has_polygons=polygons.are_polygons(frame))
    remedy = "Give the polygons under [zonal], or cut them at the borders."
    _refuse_straddling(table, "[predict]", remedy)
    return table


def _refuse_straddling(table: CutTable, subject: str, remedy: str) -> None:
    """Refuse polygons in several regions, for figures that cannot be joined from their pieces'."""
    names = table.row_names(table.straddling_rows())
    if len(names):
        raise InputError(
            f"{subject} cannot be used with [regions] for {count(len(names), 'polygon')} in more "
            f"than one region ({rows(names)}), since no one model has their mean. {remedy}"
        )


def _for_own_rows(output: SideOutput, table: CutTable, region: Region) -> SideOutput:
    """A table of only a region's own rows, with a file of their figures."""
    is_zonal = "polygons" in output.options
    options = {
        key: setting
        for key, setting in output.options.items()
        if key not in side_outputs.LOCATION_READER_KEYS
    }
    options["polygons" if is_zonal else "locations"] = table.frame_in(region.number)
    compute = side_outputs.zonal_statistics if is_zonal else side_outputs.predictions
    write = partial(_write_own_rows, compute, region, table.rows_in(region.number))
    return SideOutput(output.ending, write, options, has_figures=True)


def _write_own_rows(
    compute: Callable[[Table, MappedModel], gpd.GeoDataFrame],
    region: Region,
    positions: Array,
    options: Table,
    mapped: MappedModel,
    path: Path,
) -> None:
    """`positions` (row,) are those of the region's rows in the whole table."""
    frame = options["polygons"] if "polygons" in options else options["locations"]
    attributes = targets.kept_columns(frame, options.get("keep", True))
    if len(frame):
        table = compute(options, mapped)
    else:
        table = targets.with_results(frame, attributes, pd.DataFrame(index=frame.index))
    tables.write(table, path)

    results = pd.DataFrame(table.drop(columns=table.active_geometry_name))
    results = results.iloc[:, attributes.shape[1] :].set_axis(positions)
    fit = fit_of(mapped.model)
    for layer, legend in fit.samples.kind.legends.items():
        if layer in results:
            results[layer] = results[layer].map({label: code for code, label in legend.items()})
    sample_xy = fit.samples.xy[fit.used_rows]
    Figures(results, sample_xy[region.holds(sample_xy)]).write(path.with_suffix(FIGURES_SUFFIX))


def _write_own_suggestions(region: Region, options: Table, mapped: MappedModel, path: Path) -> None:
    samples = fit_of(mapped.model).samples
    targets.require_plane(samples, "[suggest]")
    within = options.get("within", "hull")
    area = targets.area_of(read_shapes(within, targets.AREA.subject), samples)
    own_area = tracing.as_multipolygon(area.intersection(region.shape))
    if own_area.is_empty:
        suggestions = gpd.GeoDataFrame({"mean_variance": []}, geometry=[], crs=samples.crs)
    else:
        suggestions = mapped.model.suggest_samples(options["n"], within=own_area)
    tables.write(suggestions, path)


def _read_figures(output: SideOutput, mosaic: MappedMosaic) -> dict[int, Figures]:
    """The figures that stand beside each region's map, by the region's number."""
    return {
        number: Figures.read(
            side_outputs.path_beside(map_path, output.ending).with_suffix(FIGURES_SUFFIX)
        )
        for number, map_path in mosaic.map_paths.items()
    }


def _write_joined_statistics(
    table: CutTable, output: SideOutput, mosaic: MappedMosaic, path: Path
) -> None:
    figures = _read_figures(output, mosaic)
    results = table.joined_statistics(figures, output.options.get("weights"), kind_of(mosaic.maps))
    attributes = targets.kept_columns(table.frame, keep=True)
    tables.write(targets.with_results(table.frame, attributes, results, targets.POLYGONS), path)


def _write_joined_predictions(
    table: CutTable, output: SideOutput, mosaic: MappedMosaic, path: Path
) -> None:
    results = table.joined_predictions(_read_figures(output, mosaic), kind_of(mosaic.maps))
    attributes = targets.kept_columns(table.frame, output.options["keep"])
    tables.write(targets.with_results(table.frame, attributes, results), path)


def _write_mosaic_shapes(
    trace: Callable[..., gpd.GeoDataFrame], options: Table, mosaic: MappedMosaic, path: Path
) -> None:
    tables.write(trace(mosaic.maps, **options), path)


def _write_interactive_mosaic(mosaic: MappedMosaic, path: Path) -> None:
    writer.write(mosaic.maps, path, points=mosaic.points, progress=False)
