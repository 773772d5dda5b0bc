"""Saving a model. `geokrige.loading` reads it back."""

from pathlib import Path

from geokrige.errors import InputError
from geokrige.geo.sources import PathLike
from geokrige.io import model_file, staging
from geokrige.model.fit import Fit
from geokrige.model.stored import cells, options, survey


def save(method: object, fit: Fit, warnings: list[str], path: PathLike) -> Path:
    """Write all that a model holds."""
    path, predictor = staging.ending_in(path, [model_file.SUFFIX], "A model's file"), fit.predictor
    if not type(method).__module__.startswith("geokrige."):
        raise InputError(
            f"{fit.method} is not one of geokrige's own methods, so loading it would need your "
            "code. Fit and save the method that it derives from."
        )
    record = {
        "method": {"name": fit.method, "options": options.record(vars(method))},
        "described_options": fit.options,
        "warnings": warnings,
        "samples": survey.record(fit.samples, path.parent.resolve()),
        "settled": predictor.settled(),
        "candidates": None if predictor.candidates is None else cells.table(predictor.candidates),
    }
    model_file.write(record, path)
    return path
