"""The `plot` shortcut of results."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plottable:
    """A result that names its figure in `geokrige.plot`.

    The figure is looked up when it is asked for, as pandas looks up its plotting backend, so that
    results depend on neither the figures nor Matplotlib.
    """

    #: The name of the function in `geokrige.plot` that draws this result.
    _figure: ClassVar[str]

    def plot(self, *args: object, **options: object) -> Axes:
        """Draw this result.

        A `Model` or an empirical variogram is drawn by `geokrige.plot.variogram`, and a
        `Validation` by `geokrige.plot.observed_predicted`. A covariogram, a variogram map and a
        cloud have functions of their own names there.

        Parameters
        ----------
        *args
            For all but a `Validation`: a `Variogram` to draw over the points.
        **options
            That function's keywords, such as `ax` for the Matplotlib axes to draw on.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. ``ax.figure.savefig("name.png")`` saves the picture.

        Examples
        --------
        >>> import geokrige as gk
        >>> lags = gk.empirical_variogram(gk.datasets.meuse(), "zinc", transform="log")
        >>> ax = lags.plot(lags.fit("spherical"))
        >>> ax.get_ylabel()
        'semivariance'
        """
        draw = resolve_name(f"geokrige.plot:{self._figure}")
        return draw(self, *args, **options)
