"""`load`: a saved model, as it was.

Within `model_file.report_as_damage`, an error is blamed on the file. So the steps that
concern the caller's own covariates stay outside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from geokrige import memory
from geokrige.errors import FileError, message_of
from geokrige.geo.covariates import Covariate, CovariatesLike
from geokrige.geo.sources import PathLike
from geokrige.io import model_file, staging
from geokrige.io.read.shape_tables import read_covariates
from geokrige.model.method import Method, model_from_record, preparation_of
from geokrige.model.model import Model, fit_of
from geokrige.model.stored import covariate_record, method_record, sample_record, table_record
from geokrige.model.stored.trial import try_model
from geokrige.options.declaration import declared_in
from geokrige.stats.records import Record, check_numbers, checked_name
from geokrige.warning_records import recording, warnings_from
from geokrige.wording import option
from geokrige.workflow.method_names import saved_method_class


@memory.explain_exhaustion
def load(path: PathLike, *, covariates: CovariatesLike | None = None) -> Model:
    """Open a model that `Model.save` wrote. Nothing is fitted again, and no code in it is run.

    Parameters
    ----------
    path
        A .gkm file. The rasters that it names are looked for relative to it.
    covariates
        New sources for covariates that have moved, such as ``{"dem": "moved/dem.tif"}``, or a
        folder or stack of them. They must have the same values at the samples as those that the
        model was fitted with.

    Returns
    -------
    Model
        The model, which gives the same results as the one that was saved.

    Examples
    --------
    >>> import tempfile
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> model = gk.Kriging(variogram="spherical", transform="log").fit(points, "zinc")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = model.save(f"{folder}/zinc.gkm")
    ...     loaded = gk.load(path)
    >>> loaded
    <Kriging model of "zinc" from 155 points>
    """
    path = staging.as_path(path)
    record = model_file.read(path)
    folder = path.resolve().parent
    with model_file.report_as_damage(path):
        samples = sample_record.from_record(record["samples"])
        entries = {checked_name(entry["name"]): entry for entry in record["samples"]["covariates"]}

    replacements = read_covariates(
        covariate_record.replacement_covariates(covariates, list(entries))
    )
    with _naming_the_model(path), model_file.report_as_damage(path):
        sources = {
            name: covariate_record.covariate_from_record(entry, replacements.get(name), folder)
            for name, entry in entries.items()
        }
        method = _rebuild_method(record["method"], sources)

    new_classes = preparation_of(method).new_classes
    samplers = []
    for name, entry in entries.items():
        with nullcontext() if name in replacements else model_file.report_as_damage(path):
            samplers.append(
                covariate_record.sampler_from_record(entry, sources[name], samples, new_classes)
            )
    samples = replace(samples, samplers=samplers)
    remedy = "Give the original with " + option("covariates") + ", or fit again with this one."
    with _naming_the_model(path):
        covariate_record.check_unchanged(samples, remedy)

    with model_file.report_as_damage(path), recording(silent=True):  # the warnings are in the file
        table = record["candidates"]
        candidates = None if table is None else table_record.table_from_record(table)
        warnings = warnings_from(record)
        described_options = method_record.without_folders(record["described_options"], samples)
        check_numbers(record["settled"])
        model = model_from_record(  # "settled" is the predictor's record
            method, samples, record["settled"], candidates, described_options, warnings
        )
        try_model(fit_of(model), warnings)
    return model


@contextmanager
def _naming_the_model(path: Path) -> Iterator[None]:
    """Add the model's name to an error about a covariate's file."""
    try:
        yield
    except FileError as error:
        if str(path) in str(error):
            raise
        raise type(error)(f'"{path}" cannot be loaded. ' + message_of(error)) from error


def _rebuild_method(stored: Record, covariates: dict[str, Covariate]) -> Method:
    """The method, from its stored options and from covariates whose sources have been checked."""
    method_type = saved_method_class(stored["name"])
    options: Record = {
        name: method_record.option_from_record(value) for name, value in stored["options"].items()
    }
    # A covariate among the options would be opened with no check of what it names.
    if options.keys() & set(method_record.COVARIATE_OPTIONS):
        raise ValueError("it has covariates among its options")
    if covariates and "strata" in declared_in(method_type):
        options["strata"] = covariates["strata"]
    elif covariates:
        options["covariates"] = covariates
    return method_type(**options)
