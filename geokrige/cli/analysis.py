"""The steps that commands share when they work from one model.

A command first checks what it can without reading anything, such as its output's suffix. Then::

    analysis = Analysis(flag_values)              # reads POINTS and builds the method
    grid = analysis.build_grid(["bounds", ...])   # opens any mask or raster that the grid needs
    with analysis.writing(output) as warnings:    # refuses to replace an input
        maps = analysis.fit().model.predict_grid(**grid)

So most mistakes show before the fit, and every input is listed before the outputs are checked. The
files that are written in the block replace the old ones together, as it ends.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from geokrige.cli import command_output, terminal
from geokrige.cli.flags import FlagValues
from geokrige.cli.inputs import grid_options, open_inputs, supplied_options
from geokrige.options.of_steps import STYLE
from geokrige.warning_records import WarningRecord, recording, remember
from geokrige.wording import rounded

if TYPE_CHECKING:
    from geokrige.geo.grid import Grid
    from geokrige.model.map_request import MapSize
    from geokrige.survey.samples import Samples
    from geokrige.workflow.outcome import Outcome
    from geokrige.workflow.plain_values import Table


class Analysis:
    """One run of a command, from a survey and a method or from a saved model."""

    def __init__(self, flag_values: FlagValues, *, has_second_survey: bool = False) -> None:
        """With `has_second_survey`, a saved model allows --crs and the like, to read that by."""
        self._flag_values = flag_values
        self._inputs = open_inputs(flag_values, has_second_survey=has_second_survey)
        self.method = self._inputs.chosen_method()
        #: The name of the column to map, or those of a composition's parts.
        self.value = self._inputs.value
        self.builder = self._inputs.builder
        #: A command adds its further inputs here, so that no output replaces them.
        self.files = self.builder.files
        self._grid: Table | None = None
        #: The keywords of `styled`.
        self.style = self.builder.style(supplied_options(flag_values, STYLE))
        self.builder.grid(grid_options(flag_values, ["thresholds", "interval"]))  # to check them

    def build_grid(self, option_names: Iterable[str]) -> "Table":
        """Keyword arguments for `predict_grid`, from the flags of some `of_steps.GRID` options."""
        self._grid = self.builder.grid(grid_options(self._flag_values, option_names))
        return self._grid

    def check_outputs(self, *outputs: Path | None) -> None:
        """Refuse to replace any input so far, or an earlier output without --overwrite."""
        command_output.check_outputs(outputs, self.files.paths, self._flag_values["overwrite"])

    @contextmanager
    def writing(self, *outputs: Path | None) -> Iterator[list[WarningRecord]]:
        """Check the outputs, and run the block, on Dask's --scheduler if that was given.

        None is an output that was not asked for. The list gathers the block's warnings for the
        command's JSON. They are printed whether or not it is used.
        """
        from geokrige.io import staging
        from geokrige.workflow.scheduler import on_scheduler

        self.check_outputs(*outputs)
        scheduler = self._flag_values.get("scheduler")
        with on_scheduler(scheduler), recording() as warnings, staging.together():
            yield warnings

    def fit(
        self,
        *,
        validate: bool | None = None,
        realizations: int | None = None,
        check_size: "Callable[[MapSize], None] | None" = None,
    ) -> "Outcome":
        """The fitted model, or the saved one as it is, cross-validated if asked.

        Its warnings, which include the reader's on its column, become the command's. A grid that
        was built is first checked on the samples, for a map or for so many `realizations`, and
        `check_size` may refuse its size. By default it is validated only for QGIS, whose log ends
        with a verdict.
        """
        from geokrige.model import map_request

        def check(samples: "Samples") -> None:
            if self._grid is None:
                return
            if realizations is None:
                size = map_request.check_map(self.method, self._grid, samples)
            else:
                size = map_request.check_simulation(realizations, self._grid, samples)
            if check_size:
                check_size(size)
            terminal.note(_describe_grid(size.grid))

        if validate is None:
            validate = terminal.is_in_qgis()
        outcome = self._inputs.fit(self.method, validate=validate, check=check)
        for record in outcome.model.warnings:
            remember(record)
        return outcome


def _describe_grid(grid: "Grid") -> str:
    """Such as "The grid has 78 × 104 cells of 40 metres, 8,112 in all."."""
    from geokrige.geo import crs as crss
    from geokrige.predict.extent import cell_size

    row_count, column_count = grid.shape
    side = f"{rounded(cell_size(grid, grid.crs), 4)} {crss.units(grid.crs)}"
    return (
        f"The grid has {column_count:,} × {row_count:,} cells of {side}, "
        f"{row_count * column_count:,} in all."
    )
