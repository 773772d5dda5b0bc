"""`CountKriging` and `ProportionKriging`. `rate_blend` has the model."""

from dataclasses import dataclass

from geokrige import arguments
from geokrige.errors import InputError
from geokrige.methods.other_kinds.kind_method import KindMethod
from geokrige.methods.other_kinds.rate_blend import RateBlend
from geokrige.options.of_methods import CountKrigingOptions, ProportionKrigingOptions
from geokrige.predict.predictor import Predictor
from geokrige.stats.records import Record
from geokrige.survey.kinds import Counts, Proportions
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn


class _RateMethod(KindMethod):
    _sure_layers = ("prediction", "variance", "std_error", "median")

    def _predictor(self, samples: Samples) -> Predictor:
        return RateBlend.fit(samples)

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        return RateBlend.from_record(stored, samples)

    def _warn_if_flat(self, samples: Samples) -> None:
        counts, efforts = samples.details.T
        if not counts.any():
            finding = "is zero at every sample. The map shows how high the rate could still be"
        elif isinstance(samples.kind, Proportions) and (counts == efforts).all():
            finding = "is positive in every trial. The map shows how low the share could still be"
        else:
            return
        warn(
            "no-variation-in-counts",
            f'"{samples.name}" {finding}, and no pattern.',
            columns=[samples.name],
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class CountKriging(CountKrigingOptions, _RateMethod):
    """A map of the rate that lies behind counts, such as of eggs in a net or of cases in a town.

    A count is taken as a Poisson draw about the rate times its exposure, so a small effort counts
    for little. The layers are `prediction`, `variance`, `std_error`, `lower`, `upper` and `median`,
    for the rate in one unit of exposure. Their uncertainty is that of the rate itself, without the
    chance in any one count.

    Parameters
    ----------
    exposure
        The effort behind each count, such as an area, a time or a population: a column, or one
        number for all. By default it is 1.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it.
    duplicates
        "mean" pools the counts and the exposures at one location; "error" refuses such repeats.

    Examples
    --------
    >>> import geokrige as gk
    >>> hauls = gk.datasets.meuse()[::3].eval("eggs = zinc // 100").assign(net_area=2.5)
    >>> model = gk.CountKriging(exposure="net_area").fit(hauls, "eggs")
    >>> list(model.predict_grid(resolution=200))
    ['prediction', 'variance', 'std_error', 'lower', 'upper', 'median']
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.exposure, str | None):
            arguments.number("exposure (a column or a number)", self.exposure, above=0)

    def _kind(self) -> Counts:
        exposure = self.exposure
        return Counts(exposure if isinstance(exposure, str | None) else float(exposure))


@dataclass(frozen=True, kw_only=True, repr=False)
class ProportionKriging(ProportionKrigingOptions, _RateMethod):
    """A map of the proportion that lies behind so many cases out of so many trials.

    Fit it to the column of cases. They are taken as a binomial draw, so 1 of 2 says less than 100
    of 200. The layers are `prediction`, `variance`, `std_error`, `lower`, `upper` and `median`, for
    the proportion itself, from 0 to 1.

    Parameters
    ----------
    trials
        How many were examined at each place: a column, or one number for all. By default it is 1,
        which suits a column of presences and absences.
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it.
    duplicates
        "mean" pools the cases and the trials at one location; "error" refuses such repeats.

    Examples
    --------
    >>> import geokrige as gk
    >>> soil = gk.datasets.meuse()[::2].eval("polluted = zinc > 500")
    >>> maps = gk.ProportionKriging().fit(soil, "polluted").predict_grid(resolution=200)
    >>> bool(0 < maps["prediction"].min() < maps["prediction"].max() < 1)
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.trials, str | None):
            name = "trials (a column or a number)"
            if arguments.number(name, self.trials, at_least=1) % 1:
                raise InputError(f"{name} must be a whole number, not {self.trials:g}.")

    def _kind(self) -> Proportions:
        trials = self.trials
        return Proportions(trials if isinstance(trials, str | None) else float(trials))
