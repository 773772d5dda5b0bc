"""Ordinary co-kriging.

The primary variable is predicted from its own samples zᵢ and from those of secondary variables yⱼ::

    prediction = Σ λᵢ zᵢ + Σ νⱼ yⱼ

Each variable has an unknown mean of its own, so the λᵢ sum to one, and each secondary variable's νⱼ
sum to zero. Covariances follow a linear model of coregionalization: between variables u and v,
C(h) = Σ Bₛ[u, v] ρₛ(h), with a positive semi-definite matrix of sills Bₛ for each structure ρₛ.

All the variables' samples are stacked into one kriging problem, with the variable's number as a
class in the trend. Source: Goovaerts (1998), "Ordinary Cokriging Revisited", Mathematical Geology
30, which compares these constraints with a single one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import sites
from geokrige.errors import InputError, InputTypeError
from geokrige.geo import crs as crss
from geokrige.geo.grid import bounds_of
from geokrige.methods.shared.kriging_predictor import KrigingPredictor, neighbors_from_record
from geokrige.methods.shared.transform_options import fit_transform
from geokrige.methods.shared.variogram_options import is_unbounded
from geokrige.model.model import Model
from geokrige.model.shared_options import HasNeighbors, HasTransform
from geokrige.options.of_methods import CoKrigingOptions
from geokrige.predict import targets
from geokrige.predict.predictor import Predictor
from geokrige.stats.distributions.transforms import Transform
from geokrige.stats.fitting import coregionalization_fit
from geokrige.stats.kriging.neighborhood import Neighborhood, Neighbors, for_kriging
from geokrige.stats.kriging.problem import Problem
from geokrige.stats.kriging.stability import rebuild_system, stable_system
from geokrige.stats.kriging.system import System
from geokrige.stats.kriging.trend import Column, Trend
from geokrige.stats.records import Record, checked_array
from geokrige.stats.variogram.coregionalization import Coregionalization
from geokrige.stats.variogram.free_parameters import parse_families
from geokrige.stats.variogram.value_scale import with_value_scale
from geokrige.survey import cleaning
from geokrige.survey.geometry import GeometryOptions
from geokrige.survey.samples import Samples
from geokrige.warning_records import issue, recording, warn
from geokrige.wording import worded

# Primary samples. A coregionalization has about twice the parameters of one variogram.
_FEWEST_TO_FIT = 10
# A secondary variable's weights sum to zero, so one sample adds nothing, and two add little.
_FEWEST_SECONDARY = 3


class CoKrigingVariable(NamedTuple):
    """One variable's samples."""

    coords: Array  # (sample, axis)
    values: Array  # (sample), on the transformed scale


class _StackedVariables(NamedTuple):
    """The samples of all the variables, one variable after another."""

    coords: Array  # (sample, axis)
    values: Array  # (sample)
    variable_numbers: Array  # (sample): 0 for the primary variable


def _stack(variables: Sequence[CoKrigingVariable]) -> _StackedVariables:
    sizes = [len(variable.coords) for variable in variables]
    return _StackedVariables(
        coords=np.concatenate([variable.coords for variable in variables]),
        values=np.concatenate([variable.values for variable in variables]),
        variable_numbers=np.repeat(np.arange(len(variables)), sizes),
    )


def _cokriging_problem(
    stacked: _StackedVariables, model: Coregionalization, neighborhood: Neighborhood | None
) -> Problem:
    # The result does not depend on a secondary variable's units. So each is scaled to the primary
    # one's sill, which keeps the system well conditioned.
    total_sills = np.diag(model.sills.sum(axis=0))  # (variable)
    if not total_sills.all():
        raise InputError("Every variable of a coregionalization needs a sill above zero.")
    scales = np.sqrt(total_sills[0] / total_sills)

    numbers = stacked.variable_numbers
    variable_column = Column("variable", tuple(range(len(total_sills))))
    trend = Trend(stacked.coords, numbers[:, None], [variable_column])
    return Problem(
        model.variogram(),
        sites(stacked.coords, numbers),
        np.zeros(len(numbers)),  # no error variance
        trend,
        trend.encode(numbers[:, None]),
        (stacked.values * scales[numbers])[:, None],
        neighborhood,
        model.sills * np.outer(scales, scales),  # (structure, variable, variable)
    )


class CoKrigingPredictor(KrigingPredictor):
    """Kriging of the first of several `variables`, which is the one that `samples` hold.

    A `model` that is "auto" or the names of families is fitted.
    """

    def __init__(
        self,
        samples: Samples,
        variables: Sequence[CoKrigingVariable],
        model: str | Coregionalization,
        neighbors: Neighbors,
        transform: Transform,
        build_system: Callable[[Problem], System] = stable_system,
    ) -> None:
        stacked = _stack(variables)
        neighborhood = for_kriging(neighbors, len(stacked.coords))
        if isinstance(model, str):
            samples.require(
                _FEWEST_TO_FIT, "fitting a coregionalization", "Add points, or give the model."
            )
            families = None if model == "auto" else parse_families(model)
            model = coregionalization_fit.fit(
                stacked.coords, stacked.variable_numbers, stacked.values, families
            )
        self.coregionalization = model
        self._variables = variables
        system = build_system(_cokriging_problem(stacked, model, neighborhood))
        super().__init__(samples, system, transform)

    def _encode_covariates(self, covariates: Array) -> Array:
        """The trend's only covariate is the variable's number, which is 0 at every target."""
        return self.system.problem.trend.encode(np.zeros((*covariates.shape[:-1], 1)))

    def coefficients(self) -> pd.DataFrame | None:
        """The primary variable's mean."""
        table = super().coefficients()
        return None if table is None else table.iloc[:1]

    def parameters(self) -> dict[str, object]:
        return super().parameters() | {"coregionalization": self.coregionalization.to_dict()}

    def to_record(self) -> Record:
        kriging_record = super().to_record()
        return {
            "transform": kriging_record["transform"],
            "neighborhood": kriging_record["neighborhood"],
            "coregionalization": self.coregionalization.to_dict(),
            "variables": [
                {"coords": variable.coords, "values": variable.values}
                for variable in self._variables
            ],
            "added_nugget": self.system.problem.added_nugget,
        }

    @classmethod
    def from_record(cls, samples: Samples, record: Record) -> Self:
        """The co-kriging whose `to_record` gave this record."""
        model = Coregionalization.from_json(record["coregionalization"])
        variables = []
        for number, entry in enumerate(record["variables"]):
            size = len(samples) if number == 0 else len(entry["values"])
            coords = checked_array(entry["coords"], size, samples.coords.shape[1])
            variables.append(CoKrigingVariable(coords, checked_array(entry["values"], size)))
        if len(variables) != model.sills.shape[1]:
            raise ValueError("its variables and their sills do not match")
        transform = Transform.from_record(record["transform"])
        added_nugget = record.get("added_nugget")
        if added_nugget is not None:
            added_nugget = arguments.number("added_nugget", added_nugget, at_least=0)
        build_system = partial(rebuild_system, added_nugget=added_nugget)
        neighbors = neighbors_from_record(record)
        return cls(samples, variables, model, neighbors, transform, build_system)


class CoKrigingModel(Model):
    """A fitted `CoKriging`: a `Model` that also has the `coregionalization`.

    Its `variogram` is that of the mapped variable.
    """

    @property
    def coregionalization(self) -> Coregionalization | None:
        """The variables' variograms and cross-variograms, on the transformed scale.

        It is None if the mapped values are all the same.
        """
        if not isinstance(self._predictor, CoKrigingPredictor):  # the values were constant
            return None
        return with_value_scale(self._predictor.coregionalization, self._fit.value_scale)


def check_families(variogram: object) -> None:
    """Check the families that a coregionalization is to be fitted with."""
    if not isinstance(variogram, str):
        model = worded(python="a gk.Coregionalization", command="the file of a coregionalization")
        raise InputTypeError(
            'variogram must be "auto", families such as "exponential+spherical" or, for '
            "co-kriging, " + model + f"; not {variogram!r}."
        )
    if is_unbounded(variogram):
        raise InputError(f"A coregionalization needs families with a sill, not {variogram!r}.")


@dataclass(frozen=True, kw_only=True, repr=False)
class CoKriging(CoKrigingOptions, HasNeighbors, HasTransform):
    """Ordinary co-kriging: other variables, measured at the same or other places, help predict.

    Use it when a related variable is sampled more densely than the one to map. Its maps have the
    layers `prediction`, `variance`, `std_error`, `lower`, `upper` and, with a transform, `median`.

    Parameters
    ----------
    secondary
        ``{column: points}``: each helping variable, and the GeoDataFrame that holds it.
    variogram
        How the variables vary together with distance. "auto", a family such as "spherical", or
        several joined by "+", fits a linear model of coregionalization. A `Coregionalization` is
        used as it is.
    transform
        The scale to krige on, such as "log" for skewed values; `Kriging` lists them. It applies to
        every variable whose values allow it. Results are always in the data's own units.
    neighbors
        The samples that each prediction uses: "auto", "all", a count of the nearest, or a
        `Neighborhood`. The last two hold for each variable.
    duplicates
        "mean" averages the samples at one location, and "error" refuses them.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> method = gk.CoKriging(secondary={"lead": points}, variogram="spherical", transform="log")
    >>> model = method.fit(points[::3], "zinc")  # zinc at only a third of the places
    >>> list(model.predict_grid(resolution=200))
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median']
    """

    _model = CoKrigingModel

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.secondary, Mapping) or not self.secondary:
            raise InputTypeError(
                'secondary must be a dict of columns and their points, such as {"Zn": points}.'
            )
        for points in self.secondary.values():
            cleaning.check_points(points)
        if isinstance(self.variogram, Coregionalization):
            self._check_coregionalization(self.variogram)
        else:
            check_families(self.variogram)

    def _check_coregionalization(self, model: Coregionalization) -> None:
        in_model = model.sills.shape[1]
        in_data = len(self.secondary) + 1
        if in_model != in_data:
            raise InputError(
                f"The coregionalization is of {in_model} variables, but there are {in_data}: the "
                "primary one, then the secondary ones."
            )
        if self.transform == "auto":
            raise InputError("A given coregionalization is on one scale. Name its transform.")

    def _predictor(self, samples: Samples) -> Predictor:
        transform = fit_transform(self.transform, samples, samples.design(), self.variogram)
        variables = [CoKrigingVariable(samples.coords, transform.forward(samples.values))]
        for column in self.secondary:
            secondary = self._prepare_secondary(column, samples)
            values = _transform_secondary(column, secondary.values, transform)
            variables.append(CoKrigingVariable(secondary.coords, values))
        return CoKrigingPredictor(samples, variables, self.variogram, self.neighbors, transform)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return CoKrigingPredictor.from_record(samples, stored)

    def _prepare_secondary(self, column: str, primary: Samples) -> Samples:
        """A secondary variable's clean samples, in the primary one's working CRS."""
        points = self.secondary[column]
        crss.check_missing_crs(f'The layer of "{column}"', crss.parse(points.crs), primary.crs)
        geometry_options = GeometryOptions(None if points.crs is None else primary.crs)
        preparation = cleaning.Preparation(duplicates=self.duplicates)
        with recording(silent=True) as warnings:
            secondary = cleaning.prepare(points, column, geometry_options, preparation)
            targets.check_distance(bounds_of(secondary.xy), primary, "Its points are")
        for warning in warnings:
            finding = f'Secondary variable "{column}": ' + warning.finding
            issue(warning.changed(finding=finding, columns=[column]))  # whose table has the rows

        # A fold of a cross-validation withholds every variable at its places.
        secondary = secondary.take(primary.allows(secondary.coords))
        secondary.require(_FEWEST_SECONDARY, "a secondary variable")
        if not np.ptp(secondary.values):
            raise InputError(
                f'The secondary variable "{column}" is constant, so it cannot help. Leave it out.'
            )
        return secondary


def _transform_secondary(column: str, values: Array, primary_transform: Transform) -> Array:
    """Apply the primary variable's kind of transform, fitted anew, if it can take these values."""
    if not primary_transform.accepts(values).all():
        warn(
            "secondary-not-transformed",
            f'The secondary variable "{column}" has values that "{primary_transform.name}" cannot '
            "take, so it is not transformed.",
            columns=[column],
        )
        return values
    transform_class = type(primary_transform)
    return transform_class(values).forward(values)
