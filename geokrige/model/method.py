"""The base of every method. The options that several share are in `shared_options`.

A method supplies `_predictor`, which fits it to clean samples, and `_from_record`, which reads that
predictor back from a saved model. It may extend `_preparation`, which says how to clean a survey.
These have underscores to hide them from users. The rest of the package reaches them through the
functions below the class.
"""

from __future__ import annotations

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige import memory
from geokrige.geo.covariates import Covariate, CovariatesLike
from geokrige.geo.sources import CRSLike, PolygonSource, RasterSource
from geokrige.io.read.shape_tables import read_covariates, read_domain
from geokrige.model.fit import Fit
from geokrige.model.model import Model
from geokrige.model.stored import method_record
from geokrige.options import of_methods
from geokrige.options.of_methods import MethodOptions
from geokrige.predict.predictor import ConstantPredictor, Predictor
from geokrige.stats.kriging.neighborhood import Neighborhood
from geokrige.stats.records import Record
from geokrige.stats.variogram.coregionalization import Coregionalization
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.cleaning import Preparation, prepare
from geokrige.survey.geometry import Geometry, GeometryOptions
from geokrige.survey.kinds import Value
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord, recording, warn
from geokrige.wording import AUTO_KRIGING, KRIGING

# The options' annotations name these types, which their module does not import, so that the command
# line starts at once. `typing.get_type_hints` of a method looks for them there.
vars(of_methods).update(
    gpd=gpd,
    Coregionalization=Coregionalization,
    Covariate=Covariate,
    CovariatesLike=CovariatesLike,
    Neighborhood=Neighborhood,
    PolygonSource=PolygonSource,
    RasterSource=RasterSource,
    Variogram=Variogram,
)

#: Looks at the clean samples before the fit, and may refuse what is wanted of them.
SampleCheck = Callable[[Samples], object]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Method(MethodOptions, ABC):
    """A small immutable description of a way to predict. Fitting it gives a `Model`."""

    #: The class of its models, which a method may extend with further results.
    _model: ClassVar[type[Model]] = Model
    #: The geometries that it can work in.
    _geometries: ClassVar[tuple[type[Geometry], ...]] = (Geometry,)
    #: The layers that its maps have, whatever the fit finds and whatever is asked for.
    _sure_layers: ClassVar[tuple[str, ...]] = ("prediction",)

    @memory.explain_exhaustion
    def fit(
        self,
        points: gpd.GeoDataFrame,
        value: str | Sequence[str],
        *,
        working_crs: CRSLike | None = None,
        z: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        within: PolygonSource | None = None,
        barriers: PolygonSource | None = None,
    ) -> Model[Self]:
        """Fit the method to a survey.

        Rows with no value or no location are dropped, with a warning. `z`, `time` and the sphere
        need `AutoKriging`, `Kriging`, `RegressionKriging`, `IndicatorKriging`, or a method for
        counts, proportions, classes, compositions or directions. So do `within` and `barriers`,
        except that regression and indicator kriging refuse them.

        Parameters
        ----------
        points
            The samples, as a GeoDataFrame of points, such as `read_points` gives. They are not
            modified.
        value
            The column to map or, for a composition, a list of its parts' columns.
        working_crs
            The projected CRS to measure distances and to map in. By default the points' own or, for
            longitudes and latitudes, one in metres that is chosen for them. "sphere" suits a survey
            of continents: it measures in metres, and maps in degrees.
        z
            For profiles and boreholes: a column of depths or heights, the (top, bottom) columns, or
            "geometry" for the points' own Z.
        time
            For repeated readings: a column of dates or of days, or the (date, time of day) columns.
            For a column "date", "date#dmy" or "date#mdy" says whether the day or the month is
            first.
        within
            Polygons, such as a lake, outside which the quantity does not exist. Distances then go
            round the land, and the polygons are the default mask.
        barriers
            Lines or polygons, such as faults or islands, that distances must go round.

        Returns
        -------
        Model
            The fitted model. Print it to see what was found, map with its `predict_grid`, and check
            it with its `cross_validate`.

        Examples
        --------
        >>> import geokrige as gk
        >>> model = gk.Kriging(transform="log").fit(gk.datasets.meuse(), "zinc")
        >>> model
        <Kriging model of "zinc" from 155 points>
        """
        geometry_options = GeometryOptions(working_crs, z, time, within, barriers)
        return self._fit_survey(points, value, geometry_options, None)

    def _fit_survey(
        self,
        points: gpd.GeoDataFrame,
        value: Value,
        geometry_options: GeometryOptions,
        check: SampleCheck | None,
    ) -> Model[Self]:
        preparation = self._preparation()
        with recording() as warnings:
            covariates = read_covariates(preparation.covariates)
            preparation = dataclasses.replace(preparation, covariates=covariates)
            samples = prepare(points, value, read_domain(geometry_options), preparation)
            if not supports_geometry(self, type(samples.geometry)):
                remedy = "Use " + KRIGING + " or " + AUTO_KRIGING + "."
                raise samples.geometry.unsupported_error(type(self).__name__, remedy)
            if check:
                check(samples)
            predictor = self._fit(samples)
        options = method_record.without_folders(self._options(), samples)
        fit = Fit(type(self).__name__, options, preparation, self._fit, samples, predictor)
        return self._model(self, fit, warnings)

    def _preparation(self) -> Preparation:
        """What the method needs of the survey's cleaning."""
        return Preparation(duplicates=self.duplicates)

    def _fit(self, samples: Samples) -> Predictor:
        """The predictor of any samples. Three or more that are all equal go to `_constant`."""
        if len(samples) > 2 and np.ptp(samples.values) == 0:
            warn(
                "constant-values",
                f'"{samples.name}" is constant: all {len(samples):,} values are '
                f"{samples.values[0]:g}, so the map is flat.",
                columns=[samples.name],
            )
            return self._constant(samples)
        return self._predictor(samples)

    def _constant(self, samples: Samples) -> Predictor:
        """The predictor of samples that all have one value."""
        return ConstantPredictor(samples)

    @abstractmethod
    def _predictor(self, samples: Samples) -> Predictor:
        """Fit the parameters to these samples."""

    @abstractmethod
    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        """The predictor whose `to_record` gave this record. Nothing is fitted."""

    def _options(self) -> dict[str, object]:
        """The options as plain values, for metadata."""
        return {name: plain_value(value) for name, value in vars(self).items()}

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> object:
            """Explain what only a fitted model has. Any other name fails as usual."""
            if not name.startswith("_") and (name == "warnings" or hasattr(self._model, name)):
                method = type(self).__name__
                raise AttributeError(
                    f'{method} has no "{name}", which belongs to a fitted model. Fit first and '
                    f"keep the result: model = gk.{method}(...).fit(points, value). Then use "
                    f"model.{name}."
                )
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        """The call that makes this method, with the options that are not at their defaults."""
        keywords = []
        for field in dataclasses.fields(self):
            value = vars(self)[field.name]
            if plain_value(value) != plain_value(field.default):
                shown = value if isinstance(value, Variogram) else plain_value(value)
                keywords.append(f"{field.name}={shown!r}")
        return f"{type(self).__name__}({', '.join(keywords)})"


@memory.explain_exhaustion
def fit_checked(
    method: Method,
    points: gpd.GeoDataFrame,
    value: Value,
    geometry_options: GeometryOptions,
    check: SampleCheck | None,
) -> Model:
    """`Method.fit`, with a check between the cleaning and the fit."""
    return method._fit_survey(points, value, geometry_options, check)  # noqa: SLF001


def sure_layers_of(method: Method) -> tuple[str, ...]:
    return method._sure_layers  # noqa: SLF001


def preparation_of(method: Method) -> Preparation:
    """What a method needs of a survey, for code that picks its columns before it is fitted."""
    return method._preparation()  # noqa: SLF001


def supports_geometry(method: Method, geometry: type[Geometry]) -> bool:
    """Whether a method can work in a geometry."""
    return geometry in method._geometries  # noqa: SLF001


def fit_predictor(method: Method, samples: Samples) -> Predictor:
    """Fit a method to samples that are clean already."""
    return method._fit(samples)  # noqa: SLF001


def predictor_from_record(method: Method, samples: Samples, record: Record) -> Predictor:
    if record.get("constant"):
        return method._constant(samples)  # noqa: SLF001
    return method._from_record(samples, record)  # noqa: SLF001


def model_from_record(
    method: Method,
    samples: Samples,
    predictor_record: Record,
    candidates: pd.DataFrame | None,
    options: dict[str, object],
    warnings: list[WarningRecord],
) -> Model:
    """A model from the parts that were saved."""
    predictor = predictor_from_record(method, samples, predictor_record)
    predictor.candidates = candidates
    refit = partial(fit_predictor, method)
    preparation = preparation_of(method)
    fit = Fit(type(method).__name__, options, preparation, refit, samples, predictor)
    return method._model(method, fit, warnings)  # noqa: SLF001


def plain_value(value: object) -> object:
    """A value that JSON can hold. Data and other large objects are only named."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Variogram | Coregionalization):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(entry) for entry in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        entries = {}
        for field in dataclasses.fields(value):
            entry = plain_value(vars(value)[field.name])
            if entry != field.default:
                entries[field.name] = entry
        return entries
    return f"<{type(value).__name__}>"
