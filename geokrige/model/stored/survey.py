"""The samples in a saved model."""

from pathlib import Path

from geokrige.model.stored import cells, covariates
from geokrige.stats.records import Record, array
from geokrige.survey.samples import Samples

_COUNTS = ("rows", "dropped", "merged", "used")
_KEYS = {"name", "units", "crs", "counts", "index", "coords", "values", "noise", "censored"}
_KEYS |= {"covariates", "covariate_values"}


def record(samples: Samples, folder: Path) -> Record:
    """The samples of a model that is saved in this folder."""
    covariates.check_unchanged(samples, "Put the old file back, or fit again.")
    return {
        "name": samples.name,
        "units": samples.units,
        "crs": cells.crs(samples.crs),
        "counts": samples.counts,
        "index": cells.index(samples.labels),
        "coords": samples.coords,
        "values": samples.values,
        "noise": samples.noise,
        "censored": samples.censored,
        "covariates": [covariates.record(sampler, folder) for sampler in samples.samplers],
        "covariate_values": samples.covariates,
    }


def restored(stored: Record) -> Samples:
    """The samples, whose covariates have yet to be opened."""
    if unknown := stored.keys() - _KEYS:
        raise ValueError(f'"{min(unknown)}" may need a newer geokrige')
    size, labels = len(stored["values"]), cells.index_from(stored["index"])
    if not size or len(labels) != size:
        raise ValueError("its samples and their labels do not match")
    return Samples(
        coords=array(stored["coords"], size, 2),
        values=array(stored["values"], size),
        covariates=array(stored["covariate_values"], size, len(stored["covariates"])),
        noise=array(stored["noise"], size),
        censored=array(stored["censored"], size, kind=bool),
        labels=labels,
        name=str(stored["name"]),
        units=stored["units"] and str(stored["units"]),
        crs=cells.crs_from(stored["crs"]),
        samplers=[],
        counts=stored["counts"] | {key: int(stored["counts"][key]) for key in _COUNTS},
    )
