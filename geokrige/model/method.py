"""What every method shares: checking its options, and fitting."""

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np

from geokrige import arguments
from geokrige.errors import recording, warn
from geokrige.geo.covariates import Covariate, declared
from geokrige.model.model import Model
from geokrige.predict.predictor import Flat, Predictor
from geokrige.stats.distributions import transforms
from geokrige.stats.kriging.neighborhood import check_neighbors
from geokrige.stats.variogram.model import Variogram
from geokrige.survey import cleaning
from geokrige.survey.samples import Samples


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """A small immutable description of a way to predict. Fitting it gives a `Model`."""

    duplicates: str = "mean"
    _model: ClassVar[type[Model]] = Model

    def __post_init__(self) -> None:
        """Check the options that mean the same in every method that has them."""
        arguments.choice("duplicates", self.duplicates, ("mean", "error"))
        options = vars(self)
        if options.get("covariates") is not None:
            options["covariates"] = declared(options["covariates"])
        if options.get("transform") is not None:
            arguments.choice("transform", options["transform"], (*transforms.NAMES, "auto"))
        if options.get("neighbors") is not None:
            check_neighbors(options["neighbors"])
        if "trend" in options:
            arguments.integer("trend", options["trend"], at_most=3)
        if not isinstance(options.get("error_variance"), str | None):
            arguments.number("error_variance", options["error_variance"], at_least=0)

    def fit(self, points: gpd.GeoDataFrame, value: str, *, working_crs: Any = None) -> Model:
        """Fit the method to a survey.

        Parameters
        ----------
        points
            The samples. They are not modified.
        value
            The column to map.
        working_crs
            The projected CRS to measure distances in. By default the points' own or, for
            longitudes and latitudes, a projection chosen for them.
        """
        with recording() as messages:
            samples = self._prepare(points, value, working_crs)
            predictor = self._fit(samples)
        return self._model(self, samples, predictor, messages)

    def _prepare(self, points: gpd.GeoDataFrame, value: str, working_crs: Any) -> Samples:
        return cleaning.prepare(
            points,
            value,
            working_crs=working_crs,
            covariates=self._covariates(),
            transform=getattr(self, "transform", None),
            error_variance=getattr(self, "error_variance", None),
            duplicates=self.duplicates,
        )

    def _covariates(self) -> Mapping[str, Covariate] | None:
        return getattr(self, "covariates", None)

    def _fit(self, samples: Samples) -> Predictor:
        if len(samples) > 2 and np.ptp(samples.values) == 0:
            warn(
                f'"{samples.name}" is constant: all {len(samples):,} values are '
                f"{samples.values[0]:g}, so the map is flat."
            )
            if not isinstance(getattr(self, "variogram", None), Variogram):
                return Flat(samples, getattr(self, "thresholds", ()))
        return self._predictor(samples)

    @abstractmethod
    def _predictor(self, samples: Samples) -> Predictor:
        """Settle the parameters on these samples."""

    def _options(self) -> dict[str, Any]:
        """The options as plain values, for metadata."""
        return {f.name: plain(getattr(self, f.name)) for f in dataclasses.fields(self)}

    def __repr__(self) -> str:
        given = ((f, getattr(self, f.name)) for f in dataclasses.fields(self))
        changed = [
            f"{f.name}={value if isinstance(value, Variogram) else plain(value)!r}"
            for f, value in given
            if plain(value) != plain(f.default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


def plain(value: Any) -> Any:
    """A value that JSON can hold. Data and other large objects are only named."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_json") and hasattr(value, "structures"):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if dataclasses.is_dataclass(value):
        given = ((f, plain(getattr(value, f.name))) for f in dataclasses.fields(value))
        return {f.name: entry for f, entry in given if entry != f.default}
    return f"<{type(value).__name__}>"
