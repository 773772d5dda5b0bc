"""`Model`, a fitted method. It checks a user's arguments, and leaves the work to other modules."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, TypeVar

import geopandas as gpd
import pandas as pd
import xarray as xr
from pyproj import CRS

from geokrige import arguments, keywords, memory
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import placement, polygons
from geokrige.geo.grid import Grid
from geokrige.geo.masks import Mask
from geokrige.geo.sources import (
    BoundsLike,
    CRSLike,
    LevelsLike,
    LocationSource,
    MaskSource,
    Near,
    PathLike,
    PolygonSource,
    RasterSource,
)
from geokrige.io import model_file, staging
from geokrige.io.read.locations import read_locations
from geokrige.io.read.shape_tables import read_mask, read_shapes
from geokrige.model import next_samples, summary, validation
from geokrige.model.fit import Fit
from geokrige.model.folds import plan_folds
from geokrige.model.stored import method_record, sample_record, table_record
from geokrige.model.validation import Validation
from geokrige.plottable import Plottable
from geokrige.predict import extent, maps, pipeline, supports, targets, tiles, zonal
from geokrige.predict.extent import GridOptions
from geokrige.predict.layers import LayerRequest, Thresholds
from geokrige.predict.pipeline import PredictionSurface, SimulationSurface
from geokrige.predict.predictor import CorrelatesErrors, Simulates, Weighs
from geokrige.predict.supports import PolygonSupport, Support
from geokrige.stats.records import Record
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord, recording, stored_warnings
from geokrige.wording import KRIGING, count, option

M = TypeVar("M")


@keywords.explain_wrong_keywords
class Model(Plottable, Generic[M]):
    """A method fitted to a survey. It predicts, maps and validates alike for every method.

    Attributes
    ----------
    method
        The method that was fitted.
    warnings
        What was adjusted in the data, and what is doubtful about the fit. Each is a string,
        with the attributes of a `GeokrigeWarning`.
    """

    _figure = "variogram"

    def __init__(self, method: M, fit: Fit, warnings: list[WarningRecord]) -> None:
        self.method = method
        self.warnings = warnings
        self._fit = fit
        self._samples = fit.samples
        self._predictor = fit.predictor

    @property
    def crs(self) -> CRS | None:
        """The working CRS, in which distances, `resolution` and `bounds` are measured."""
        return self._samples.crs

    @property
    def points(self) -> gpd.GeoDataFrame:
        """The cleaned samples, in the working CRS. Outliers that the map left out are included."""
        return self._samples.frame()

    @property
    def variogram(self) -> Variogram | None:
        """The variogram, on the transformed scale; None if the method has no single one."""
        return self._fit.variogram

    @property
    def transform(self) -> str | None:
        """The name of the transform that is used."""
        return self._predictor.transform.name if self._predictor.transform else None

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """The trend's `estimate` and `std_error` by term, on the transformed scale."""
        return self._predictor.coefficients()

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The alternatives that an automatic choice compared, the chosen one first."""
        return self._predictor.candidates

    @property
    def parameters(self) -> maps.Metadata:
        """The method's other fitted parameters, such as its neighbourhood or power."""
        return self._fit.parameters

    def _surface(
        self, support: Support, request: LayerRequest, extrapolation: bool
    ) -> PredictionSurface:
        hull = Mask("hull", self._samples.xy, self.crs) if extrapolation else None
        return PredictionSurface(self._samples, support, request, hull)

    @memory.explain_exhaustion
    def predict(
        self,
        locations: LocationSource,
        *,
        keep: bool | Sequence[str] = False,
        block: float | None = None,
        thresholds: Thresholds = (),
        interval: float | None = 0.95,
        extrapolation: bool = False,
        crs: CRSLike | None = None,
        x: str | None = None,
        y: str | None = None,
        layer: str | int | None = None,
    ) -> gpd.GeoDataFrame:
        """Predict at points, or the mean over each polygon.

        Parameters
        ----------
        locations
            A GeoDataFrame, GeoSeries or polygon file in any CRS; a file or DataFrame that
            `read_points` reads; or Shapely geometries or rows of (x, y) in the working CRS.
            For a model with `z` or `time`, they carry the same column, or rows are (x, y, z).
        keep
            The locations' own columns to put before the layers: True for all, or a list. One
            that has a layer's name gains "_input".
        block
            Predict the mean over a square of this side around each point.
        thresholds
            Add the probability of exceeding each.
        interval
            The probability between `lower` and `upper`; None leaves them out.
        extrapolation
            Add a layer that is 1 outside the samples' convex hull.
        crs, x, y, layer
            As in `read_points`, for a file or a table.

        Returns
        -------
        geopandas.GeoDataFrame
            A column for each layer, with the locations' index, geometry and CRS. A row with no
            location stays, with no prediction.
        """
        needed = targets.columns_needed(self._samples)
        locations = read_locations(locations, x=x, y=y, crs=crs, layer=layer, measured=needed)
        frame = targets.as_locations(locations, self._samples)
        attributes = targets.kept_columns(frame, keep)
        has_polygons = polygons.are_polygons(frame)
        is_over_areas = has_polygons or block is not None
        request = self._fit.layer_request(thresholds, interval, is_over_areas=is_over_areas)

        support: Support
        if not has_polygons:
            sides = supports.square_sides(block, self._samples)
            support = supports.points_or_blocks(self._predictor, self._samples, sides, len(frame))
        elif block is None:
            support = PolygonSupport(self._predictor, self._samples)
        else:
            raise InputError("Polygons are blocks already, so leave out " + option("block") + ".")
        results = pipeline.predict_table(self._surface(support, request, extrapolation), frame)
        return targets.with_results(frame, attributes, results)

    @memory.explain_exhaustion
    def predict_grid(
        self,
        *,
        resolution: float | None = None,
        bounds: BoundsLike | None = None,
        like: RasterSource | None = None,
        mask: MaskSource | None = None,
        levels: LevelsLike | None = None,
        block: float | str | None = None,
        thresholds: Thresholds = (),
        interval: float | None = 0.95,
        extrapolation: bool = False,
        chunks: tiles.Chunks | None = None,
        progress: bool | str = "auto",
    ) -> xr.Dataset:
        """Make a map.

        Parameters
        ----------
        resolution
            The cell size, in the working CRS's units. By default the first covariate raster's
            grid is used, or else a round size that gives about 500 cells along the longer side.
        bounds
            (west, south, east, north) in the working CRS; by default the mask's or the samples'.
        like
            A raster whose grid and CRS to copy.
        mask
            Polygons, a raster (cells that are neither zero nor no-data), the samples' "hull", or
            the ground that is "near" them (see `Near`).
        levels
            For a model with `z` or `time`: depths or dates, or "all" for each of the survey's. By
            default, the survey's own if it has up to 12, and otherwise about six across its range.
        block
            Predict means over squares of this side, or over each "cell".
        thresholds, interval, extrapolation
            As in `predict`.
        chunks
            A tile's side in cells, (rows, columns) or "auto": return lazy Dask arrays.
        progress
            Whether to show a progress bar; "auto" shows one on long work.

        Returns
        -------
        xarray.Dataset
            A variable for each layer, with dimensions `y` and `x`, after any `z` or `time`.
        """
        samples = self._samples

        def surface_for(grid: Grid) -> PredictionSurface:
            if arguments.is_word(block, "cell"):
                sides: Array | None = extent.cell_sides(grid, self.crs)
            else:
                sides = supports.square_sides(block, samples)
            predictor = self._predictor
            if sides is None:
                predictor = predictor.for_grid(maps.grid_cells(grid, samples))
            support = supports.points_or_blocks(predictor, samples, sides, math.prod(grid.shape))
            return self._surface(support, request, extrapolation)

        with recording() as map_warnings:
            request = self._fit.layer_request(thresholds, interval, is_over_areas=block is not None)
            options = GridOptions(resolution, bounds, like, read_mask(mask))
            map_levels = maps.choose_levels(samples, levels)
            tiled = maps.tiled_surface(samples, surface_for, options, map_levels)
            layers = tiles.to_dataset(tiled, chunks, progress)

        metadata = summary.metadata(self._fit, self.warnings + map_warnings)
        metadata["interval"] = request.interval
        metadata["thresholds"] = request.thresholds
        metadata["block"] = block if isinstance(block, str | None) else float(block)
        if all(source is None for source in (bounds, like, mask, samples.geometry.domain_polygons)):
            metadata["extent"] = "samples"
        return maps.with_metadata(layers, metadata)

    @memory.explain_exhaustion
    def simulate(
        self,
        n: int = 1,
        *,
        seed: int = 0,
        resolution: float | None = None,
        bounds: BoundsLike | None = None,
        like: RasterSource | None = None,
        mask: MaskSource | None = None,
        levels: LevelsLike | None = None,
        chunks: tiles.Chunks | None = None,
        progress: bool | str = "auto",
    ) -> xr.Dataset:
        """Simulate `n` equally likely maps that honour the samples, in the data's own units.

        The other arguments are those of `predict_grid`. A realization's value at a place depends
        on the seed and its number alone: not on the tiling nor, beyond a millionth of the
        standard deviation, on `n` or the grid.

        Returns
        -------
        xarray.Dataset
            `simulation`, with dimensions `realization`, any `z` or `time`, `y` and `x`.
        """
        n = arguments.integer("n", n, at_least=1)
        seed = arguments.integer("seed", seed)
        samples = self._samples
        predictor = self._predictor
        if not isinstance(predictor, Simulates):
            raise _incapable_error(samples, "cannot simulate")
        map_levels = maps.choose_levels(samples, levels)

        def surface_for(grid: Grid) -> SimulationSurface:
            level_count = 1 if map_levels is None else len(map_levels)
            tiles.check_realizations(grid, n, chunks, len(samples), level_count)
            simulator = predictor.for_grid(maps.grid_cells(grid, samples)).simulator(n, seed)
            return SimulationSurface(simulator, n, samples)

        options = GridOptions(resolution, bounds, like, read_mask(mask))
        tiled = maps.tiled_surface(samples, surface_for, options, map_levels)
        realizations = tiles.to_dataset(tiled, chunks, progress)
        metadata = summary.metadata(self._fit, self.warnings) | {"seed": seed}
        return maps.with_metadata(realizations, metadata)

    @memory.explain_exhaustion
    def zonal_stats(
        self,
        polygons: PolygonSource,
        *,
        thresholds: Thresholds = (),
        weights: RasterSource | None = None,
        per_area: float | None = None,
        interval: float | None = 0.95,
        seed: int = 0,
    ) -> gpd.GeoDataFrame:
        """Find each polygon's mean, and how much of it is above each threshold.

        Parameters
        ----------
        polygons
            A GeoDataFrame, GeoSeries or file in any CRS, or Shapely geometries in the working CRS.
            They may be drawn as closed lines, or listed as corners in a table.
        thresholds
            Add `share_above_<t>` for each: the share of the area where the value is above it.
        weights
            A raster of the amount in each cell, such as people. Means and shares are then weighted,
            `weight` is the polygon's amount, and `weight_above_<t>` the part above the threshold.
            For counts and proportions, `total` is then the expected number of cases.
        per_area
            The area that the mapped value is an amount for, in the working CRS's units: 10,000
            for tonnes per hectare, in metres. It adds `total`, the amount in the polygon.
        interval
            The probability between each estimate's `_lower` and `_upper`, from conditional
            simulation. None leaves them out, as do methods that have no model of their errors.
        seed
            Fixes the intervals. The estimates are the map's own, and do not depend on it.

        Returns
        -------
        geopandas.GeoDataFrame
            The polygons with their own columns, then `area` in the working CRS's units, `covered`
            (the share that has a prediction), `mean`, and the columns above. Last come `samples`,
            the number inside, and `surveyed`, the share of the area that is near a sample.
            Classes have `share_<class>` and `area_<class>` in the place of `mean`, and a
            composition has each part's mean.
        """
        per_area = zonal.check_per_area(per_area, weights)
        needed = targets.columns_needed(self._samples)
        polygons = read_shapes(polygons, targets.POLYGONS.layer_subject, needed)
        frame = targets.as_locations(polygons, self._samples, targets.POLYGONS)
        request = self._fit.layer_request(thresholds, interval)
        seed = arguments.integer("seed", seed)
        used_samples = self._samples.take(self._fit.used_rows)
        results = zonal.statistics_table(
            self._predictor, self._samples, used_samples, frame, request, weights, per_area, seed
        )
        attributes = targets.kept_columns(frame, keep=True)
        return targets.with_results(frame, attributes, results, targets.POLYGONS)

    @memory.explain_exhaustion
    def weights(self, point: LocationSource) -> pd.Series:
        """Each sample's weight in the prediction at one point, on the transformed scale."""
        frame = targets.as_locations(point, self._samples)
        coords = targets.point_coords(frame, self._samples)
        target = targets.point_targets(self._samples, coords, frame)
        if len(frame) != 1 or len(target.coords) != 1:
            raise InputError("weights needs exactly one point, at which every covariate is known.")
        if not isinstance(self._predictor, Weighs):
            raise _incapable_error(self._samples, "does not give weights")
        weights = self._predictor.weights(target.coords, target.covariates)
        return pd.Series(weights, self._samples.labels, name="weight")

    @memory.explain_exhaustion
    def cross_validate(
        self,
        *,
        folds: int | str = "loo",
        block_size: float | None = None,
        by: str = "location",
        refit: bool = False,
        seed: int = 0,
        thresholds: Thresholds = (),
        interval: float | None = 0.95,
    ) -> Validation:
        """Predict each sample without using it, or anything else measured at its location.

        Parameters
        ----------
        folds
            "loo" holds out one location at a time; a number makes that many random folds. "map"
            holds samples out as far from the rest as the map's cells are from any sample, which
            matters where samples lie along tracks or in clusters.
        block_size
            Hold out whole squares of this side instead of single locations.
        by
            With `z` or `time`, "location" holds a profile or a station out whole, as for a new
            place. "sample" leaves in its other levels, as for filling gaps in it.
        refit
            Whether to fit the variogram and the transform again for each fold.
        seed
            Fixes the folds.
        thresholds, interval
            What the Brier scores and the coverage judge.
        """
        samples = self._samples
        request = self._fit.layer_request(thresholds, interval)
        plan = plan_folds(samples.coords, folds, block_size, seed, samples.geometry, by)
        if block_size is not None:
            placement.check_length("block_size", block_size, samples.xy, samples.crs)
        comparison = validation.compare_held_out(self._fit, plan, request, refit=refit)
        return validation.summarize(comparison, samples, request, plan.description)

    @memory.explain_exhaustion
    def validate(
        self,
        points: gpd.GeoDataFrame,
        *,
        thresholds: Thresholds = (),
        interval: float | None = 0.95,
    ) -> Validation:
        """Compare predictions with independent samples that have the same value column."""
        request = self._fit.layer_request(thresholds, interval)
        observations = validation.independent_samples(self._fit, points)
        comparison = validation.compare_independent(self._predictor, observations, request)
        return validation.summarize(comparison, observations, request, "independent samples")

    @memory.explain_exhaustion
    def suggest_samples(self, n: int, *, within: PolygonSource | Near = "hull") -> gpd.GeoDataFrame:
        """Find the `n` new locations that most lower the mean kriging variance over an area.

        Parameters
        ----------
        n
            How many, up to 1,000.
        within
            Polygons, "hull" for the samples' convex hull, or "near".

        Returns
        -------
        geopandas.GeoDataFrame
            The locations, best first, with the area's `mean_variance` (on the transformed scale)
            once each has been added to those before it.
        """
        n = arguments.integer("n", n, at_least=1, at_most=next_samples.MOST_SUGGESTIONS)
        if self._samples.space is not Space.PLANE:
            raise self._samples.geometry.unsupported_error(
                "suggest_samples", "Fit a model on a plane, to the rows of one level."
            )
        if not isinstance(self._predictor, CorrelatesErrors):
            raise _incapable_error(self._samples, "has no kriging variance to lower")
        area = read_shapes(within, targets.AREA.subject)
        return next_samples.suggest(self._predictor, self._samples, area, n)

    def save(self, path: PathLike) -> Path:
        """Save the model as a .gkm file, which `geokrige.load` opens.

        The file holds the samples. Covariates that are raster files are named relative to it, and
        arrays and polygons are put in it. Of regressors, only scikit-learn's lines and trees can
        be saved.
        """
        path = staging.require_suffix(path, [model_file.SUFFIX], "A model's file")
        if not type(self.method).__module__.startswith("geokrige."):
            raise InputError(
                f"{self._fit.method} is not one of geokrige's own methods, so loading it would "
                "need your code. Fit and save the method that it derives from."
            )
        model_file.write(self._to_record(path.parent.resolve()), path)
        return path

    def _to_record(self, folder: Path) -> Record:
        """All that a model file in this folder holds. `geokrige.load` reads it back."""
        fit = self._fit
        candidates = fit.predictor.candidates
        return {
            "method": {"name": fit.method, "options": method_record.to_record(vars(self.method))},
            "described_options": fit.options,
            **stored_warnings(self.warnings, with_rows=True),
            "samples": sample_record.to_record(fit.samples, folder),
            "settled": fit.predictor.to_record(),
            "candidates": None if candidates is None else table_record.table_to_record(candidates),
        }

    def summary(self) -> str:
        """The data, variogram, coefficients and warnings as text."""
        return summary.as_text(self._fit, self.warnings)

    def __str__(self) -> str:
        return summary.as_text(self._fit, self.warnings)

    def __repr__(self) -> str:
        size = count(len(self._samples), "point")
        return f'<{type(self.method).__name__} model of "{self._samples.name}" from {size}>'

    def _repr_html_(self) -> str:
        return summary.as_html(self._fit, self.warnings)


def _incapable_error(samples: Samples, lack: str) -> InputError:
    if samples.kind.is_plain:
        return InputError(f"This method {lack}. Use " + KRIGING + ".")
    return InputError(
        f"A model of {samples.kind.name} {lack}. For one class, part or rate, make a column of "
        "numbers and use " + KRIGING + "."
    )


def fit_of(model: Model[M]) -> Fit:
    """What a model holds, for the rest of the package. Users see only its methods."""
    return model._fit  # noqa: SLF001
