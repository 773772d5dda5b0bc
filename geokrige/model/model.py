"""`Model`, a fitted method. It checks a user's arguments, and leaves the work to other modules."""

from __future__ import annotations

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
from geokrige.predict.tiles import Chunks
from geokrige.stats.records import Record
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord, recording, stored_warnings
from geokrige.wording import KRIGING, count, option

FittedMethod = TypeVar("FittedMethod")


@keywords.explain_wrong_keywords
class Model(Plottable, Generic[FittedMethod]):
    """A method fitted to a survey. It predicts, maps and validates alike for every method.

    Get one from a method's `fit`, or from `load`. Print it to see what was fitted. Then:

    * `predict_grid` makes maps, and `predict` gives values at points or over polygons.
    * `zonal_stats` sums up districts or fields.
    * `cross_validate` and `validate` say how far to trust it.
    * `simulate` draws possible maps, and `suggest_samples` says where to sample next.
    * `save` keeps it for later.

    Attributes
    ----------
    method
        The method that was fitted, with its options.
    warnings
        What was adjusted in the data, and what is doubtful about the fit. Each is a string, with
        the attributes of a `GeokrigeWarning`.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> model.crs.to_epsg(), model.transform, len(model.points)
    (28992, 'log', 155)
    >>> round(model.variogram.nugget, 2)
    0.05
    """

    _figure = "variogram"

    def __init__(self, method: FittedMethod, fit: Fit, warnings: list[WarningRecord]) -> None:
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
        """The cleaned samples: a GeoDataFrame of their values, in the working CRS.

        Repeats are merged as they were for the fit. Outliers that the map left out are included.
        """
        return self._samples.frame()

    @property
    def variogram(self) -> Variogram | None:
        """The `Variogram`, on the transformed scale; None if the method has no single one.

        For `AutoKriging`, it is that of the untransformed values, which is only one of its blend.
        """
        return self._fit.variogram

    @property
    def transform(self) -> str | None:
        """The name of the transform that the method works on, such as "log"; or None."""
        return self._predictor.transform.name if self._predictor.transform else None

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """A table of the trend's `estimate` and `std_error` by term, on the transformed scale.

        It is None if the method has no such trend.
        """
        return self._predictor.coefficients()

    @property
    def candidates(self) -> pd.DataFrame | None:
        """A table of what an automatic choice compared, the best first; or None."""
        return self._predictor.candidates

    @property
    def parameters(self) -> maps.Metadata:
        """A dict of the method's other fitted parameters, such as its neighbourhood or power."""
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
        """Predict at points, or predict the mean over each polygon.

        Parameters
        ----------
        locations
            Points or polygons: a GeoDataFrame, GeoSeries or polygon file in any CRS; a file or
            DataFrame that `read_points` reads; or Shapely geometries or rows of (x, y) in the
            working CRS. For a model with `z` or `time`, they carry the same column, or rows are
            (x, y, z).
        keep
            The locations' own columns to put before the results: True for all, or a list. One that
            has a result's name gains "_input".
        block
            Predict the mean over a square of this side around each point, in the working CRS's
            units.
        thresholds
            Values, such as legal limits, in the data's units. Each adds a column
            ``exceedance_<t>``. For a polygon that is the chance that its mean is above the
            threshold; for the share of its area that is, use `zonal_stats`.
        interval
            The probability that the true value is between `lower` and `upper`. None leaves them
            out.
        extrapolation
            Whether to add the column `extrapolation`, which is 1 outside the samples' convex hull.
        crs
            The CRS of a file or table that does not say so itself, such as "EPSG:4326".
        x, y
            A table's columns of easting or longitude, and of northing or latitude. By default they
            are found by their names.
        layer
            The file's layer or sheet, by name or by position from 0.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each location, with its index, geometry and CRS. A row with no location stays,
            with no prediction. The columns are those of these that the method gives:

            * `prediction`: the expected value, in the data's units.
            * `variance`, `std_error`: how uncertain that is. The standard error is the variance's
              root, in the data's units.
            * `lower`, `upper`: the ends of the `interval`.
            * `median`: with a transform or `AutoKriging`, the value that the truth is as likely to
              be above as below.
            * ``exceedance_<t>``: the probability of a value above each threshold.

            Classes, compositions and directions have the columns that their methods describe.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> wells = model.predict([(179_500, 331_000), (180_500, 332_500)], thresholds=[500])
        >>> wells["prediction"].round(-1).tolist()
        [390.0, 850.0]
        >>> wells["exceedance_500"].round(1).tolist()
        [0.2, 0.9]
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
        chunks: Chunks | None = None,
        progress: bool | str = "auto",
    ) -> xr.Dataset:
        """Make maps of the prediction and its uncertainty.

        Lengths are in the working CRS, which is the model's `crs`.

        Parameters
        ----------
        resolution
            The cell size, in the working CRS's units, usually metres. By default the cells are
            those of the first covariate raster, or else there are about 500 along the longer side.
        bounds
            (west, south, east, north) in the working CRS. By default the mask's, or else the
            samples'.
        like
            A raster whose grid and CRS to copy, in place of `resolution` and `bounds`.
        mask
            Where to map: polygons or their file, a raster (its cells that are neither zero nor
            no-data), "hull" for the samples' convex hull, or "near" or a `Near` for the ground
            close to them. Other cells are NaN. By default the whole rectangle is mapped.
        levels
            With `z` or `time`: the depths or dates to map, or "all" for each of the survey's. By
            default the survey's own if it has up to 12, and otherwise about six across its range.
        block
            Predict the mean over a square of this side, in the working CRS's units, or over each
            "cell". By default the value at each cell's centre is predicted.
        thresholds
            Values, such as legal limits, in the data's units. Each adds a layer ``exceedance_<t>``:
            the probability, from 0 to 1, that the true value is above it.
        interval
            The probability that the true value is between `lower` and `upper`. None leaves them
            out.
        extrapolation
            Whether to add the layer `extrapolation`, which is 1 outside the samples' convex hull.
        chunks
            For maps too large for memory: a tile's side in cells, (rows, columns) or "auto". The
            layers are then Dask arrays, which `write` computes a tile at a time.
        progress
            Whether to show a progress bar. "auto" shows one on long work.

        Returns
        -------
        xarray.Dataset
            The maps, with dimensions `y` and `x`, after any `z` or `time`. `geokrige.write` saves
            them. The layers are those of these that the method gives:

            * `prediction`: the expected value, in the data's units.
            * `variance`, `std_error`: how uncertain that is. The standard error is the variance's
              root, in the data's units.
            * `lower`, `upper`: the ends of the `interval`.
            * `median`: with a transform or `AutoKriging`, the value that the truth is as likely to
              be above as below.
            * ``exceedance_<t>``: the probability of a value above each threshold.

            Classes, compositions and directions have the layers that their methods describe.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> maps = model.predict_grid(resolution=100, mask="hull", thresholds=[500])
        >>> list(maps)
        ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median', 'exceedance_500']
        >>> round(float(maps["prediction"].mean()), -1)
        420.0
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
        chunks: Chunks | None = None,
        progress: bool | str = "auto",
    ) -> xr.Dataset:
        """Simulate equally likely maps that agree with the samples (conditional simulation).

        A kriged map is smoother than the ground. These realizations are as rough as it, so use them
        as input to another model, and take the spread of its results as their uncertainty.

        `AutoKriging`, `Kriging`, linear `RegressionKriging`, `CountKriging` and `ProportionKriging`
        can simulate.

        Parameters
        ----------
        n
            How many realizations.
        seed
            Fixes the random draws. A realization's value at a place depends on the seed and its
            number alone: not on the tiling nor, beyond a millionth of the standard deviation, on
            `n` or the grid.
        resolution
            The cell size, in the working CRS's units, usually metres. By default the cells are
            those of the first covariate raster, or else there are about 500 along the longer side.
        bounds
            (west, south, east, north) in the working CRS. By default the mask's, or else the
            samples'.
        like
            A raster whose grid and CRS to copy, in place of `resolution` and `bounds`.
        mask
            Where to map: polygons or their file, a raster (its cells that are neither zero nor
            no-data), "hull" for the samples' convex hull, or "near" or a `Near` for the ground
            close to them. Other cells are NaN. By default the whole rectangle is mapped.
        levels
            With `z` or `time`: the depths or dates to map, or "all" for each of the survey's. By
            default the survey's own if it has up to 12, and otherwise about six across its range.
        chunks
            For maps too large for memory: a tile's side in cells, (rows, columns) or "auto". The
            layers are then Dask arrays, which `write` computes a tile at a time.
        progress
            Whether to show a progress bar. "auto" shows one on long work.

        Returns
        -------
        xarray.Dataset
            One layer, `simulation`, in the data's units. Its dimensions are `realization`, any `z`
            or `time`, `y` and `x`.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> draws = model.simulate(5, resolution=100, mask="hull")["simulation"]
        >>> dict(draws.sizes)
        {'realization': 5, 'y': 40, 'x': 28}
        >>> hectares_above = (draws > 500).sum(["y", "x"])  # in each, as a cell is one hectare
        >>> bool(80 < hectares_above.mean() < 200)
        True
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
        """Find each polygon's mean, and how much of it is above each threshold, with intervals.

        Parameters
        ----------
        polygons
            Districts or fields: a GeoDataFrame, GeoSeries or file in any CRS, or Shapely geometries
            in the working CRS. They may be drawn as closed lines, or listed as corners in a table.
        thresholds
            Values, such as legal limits, in the data's units. Each adds ``share_above_<t>``.
        weights
            A raster of the amount in each cell, such as people; not a density. Means and shares are
            then weighted by it.
        per_area
            The area that the mapped value is an amount for, in the working CRS's units, squared:
            10,000 for tonnes per hectare, in metres. It adds `total`.
        interval
            The probability that the truth is between an estimate's ``_lower`` and ``_upper``. None
            leaves them out, as do methods that have no model of their errors.
        seed
            Fixes the simulation that the intervals come from. The estimates are the map's own, and
            do not depend on it.

        Returns
        -------
        geopandas.GeoDataFrame
            The polygons with their own columns, and these. Estimates such as `mean` come with
            `mean_lower` and `mean_upper`.

            * `area`: in the working CRS's units, squared.
            * `covered`: the share, from 0 to 1, that has a prediction. Estimates are of that part.
            * `mean`: the mean value, in the data's units. Classes have ``share_<class>`` and
              ``area_<class>`` instead, and a composition has each part's mean.
            * `total`: with `per_area`, the amount in the polygon. For counts and proportions with
              `weights`, the expected number of cases.
            * ``share_above_<t>``: the share of the area where the value is above the threshold.
            * `weight`, ``weight_above_<t>``: with `weights`, the polygon's amount, and how much of
              it is where the value is above the threshold.
            * `samples`: how many samples are inside.
            * `surveyed`: the share of the area that is near a sample.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> table = model.zonal_stats(gk.datasets.meuse_path("area"), thresholds=[500])
        >>> table["mean"].round(-2).tolist()
        [400.0]
        >>> table["share_above_500"].round(2).tolist()
        [0.24]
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
        """Find how much each sample counts in the prediction at one point.

        `Kriging`, linear `RegressionKriging`, `InverseDistance`, `MovingAverage` and
        `NearestNeighbor` give weights.

        Parameters
        ----------
        point
            (x, y) or a Shapely point in the working CRS, or a GeoDataFrame of one point in any CRS.

        Returns
        -------
        pandas.Series
            Each sample's weight, with the index of `points`. The weights apply to the transformed
            values. Kriging's can be negative.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> weights = model.weights((179_500, 331_000))
        >>> weights.nlargest(2).round(1).to_dict()
        {66: 0.4, 67: 0.2}
        >>> round(float(weights.sum()), 3)
        1.0
        """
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
        """Check the model by predicting each sample from the others.

        Everything that was measured at a sample's location is held out with it.

        Parameters
        ----------
        folds
            "loo" leaves out one location at a time, and a number makes that many random folds.
            "map" holds samples out as far from the rest as the map's cells are from any sample: use
            it where samples lie along tracks or in clusters.
        block_size
            Hold out whole squares of this side, in the working CRS's units, instead of single
            locations. It shows how well gaps of that size are filled.
        by
            With `z` or `time`, "location" holds a profile or a station out whole, as for a new
            place. "sample" leaves in its other levels, as for filling gaps in it.
        refit
            Whether to fit the variogram and the transform again for each fold. That is slower.
            Without it, the scores flatter a small survey slightly.
        seed
            Fixes the random folds.
        thresholds
            Values, in the data's units. Each adds a Brier score, which judges the predicted
            probabilities of exceeding it.
        interval
            The probability of the interval that `coverage` and `interval_score` judge.

        Returns
        -------
        Validation
            Its `points` has each sample's observed and predicted value, and its `plot` draws them.
            Its `scores` are these, with NaN for any that the method cannot give:

            * `bias`: the mean of predicted minus observed, in the data's units. Best near 0.
            * `mae`, `rmse`: the mean absolute and the root mean squared error, in the data's units.
            * `r2`: the share of the observations' variance that is explained. 1 is perfect.
            * `msdr`: the mean squared ratio of the errors to their standard errors, on any
              transformed scale. Near 1 the stated uncertainty is right, and above 1 it is too
              small.
            * `crps`: the continuous ranked probability score, which is like `mae` but judges the
              whole predicted distribution. Lower is better.
            * `coverage`: the share of observations within their interval. Best near its
              probability.
            * `interval_score`: the intervals' mean width plus a penalty for misses. Lower is
              better.
            * `brier`, ``brier_<t>``: with thresholds, the mean squared error of the probabilities
              of exceeding them. Lower is better.

            Other kinds of survey have scores of their own, which `Validation` describes.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> scores = model.cross_validate().scores
        >>> round(float(scores["rmse"]), -1)  # the usual error, in mg/kg
        220.0
        >>> scores[["r2", "msdr"]].round(1).to_dict()
        {'r2': 0.6, 'msdr': 1.0}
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
        """Check the model against independent samples, which it was not fitted to.

        Parameters
        ----------
        points
            A GeoDataFrame of points in any CRS, with the same value column as the model's survey.
        thresholds
            Values, in the data's units. Each adds a Brier score, which judges the predicted
            probabilities of exceeding it.
        interval
            The probability of the interval that `coverage` and `interval_score` judge.

        Returns
        -------
        Validation
            The `scores`, such as `rmse` (the usual error, in the data's units) and `coverage` (the
            share of samples within their interval), and each sample's result in `points`.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points[::2], "zinc")
        >>> validation = model.validate(points[1::2])
        >>> len(validation.points), round(float(validation.scores["r2"]), 1)
        (77, 0.6)
        """
        request = self._fit.layer_request(thresholds, interval)
        observations = validation.independent_samples(self._fit, points)
        comparison = validation.compare_independent(self._predictor, observations, request)
        return validation.summarize(comparison, observations, request, "independent samples")

    @memory.explain_exhaustion
    def suggest_samples(self, n: int, *, within: PolygonSource | Near = "hull") -> gpd.GeoDataFrame:
        """Find where new samples would most lower the map's uncertainty.

        Each location in turn is the one that most lowers the area's mean kriging variance. So they
        fill gaps, and do not seek high values. It needs a model that has a kriging variance, on a
        plane, with no depth or time.

        Parameters
        ----------
        n
            How many locations, up to 1,000.
        within
            The area to map and to sample in: polygons or their file, "hull" for the samples' convex
            hull, or "near" or a `Near` for the ground close to them.

        Returns
        -------
        geopandas.GeoDataFrame
            The locations in the working CRS, best first. `mean_variance` is the area's, on the
            transformed scale, once each has been added to those before it.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> new = model.suggest_samples(3, within=gk.datasets.meuse_path("area"))
        >>> len(new), list(new.columns)
        (3, ['mean_variance', 'geometry'])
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
        """Save the model as a file, which `geokrige.load` opens without fitting again.

        The file holds the samples, so share it only with those who may see them. Covariates that
        are raster files are named relative to it, and arrays and polygons are put in it. Of
        regressors, only scikit-learn's linear models, trees and forests can be saved.

        Parameters
        ----------
        path
            The file, ending in .gkm. An old one is replaced.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> import tempfile
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(model.save(f"{folder}/zinc.gkm").name)
        zinc.gkm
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
        """Describe the fit, as ``print(model)`` does.

        Returns
        -------
        str
            Lines on the samples that were used, the variogram, the coefficients and any warnings.

        Examples
        --------
        >>> import geokrige as gk
        >>> points = gk.datasets.meuse()
        >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
        >>> for line in model.summary().splitlines()[:3]:
        ...     print(line)
        Value:                zinc (mg/kg)
        Method:               Kriging
        Samples:              155 used of 155 (0 dropped, 0 merged)
        """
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


def fit_of(model: Model[FittedMethod]) -> Fit:
    """What a model holds, for the rest of the package. Users see only its methods."""
    return model._fit  # noqa: SLF001
