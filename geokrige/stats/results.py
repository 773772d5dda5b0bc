"""What results have in common."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plottable:
    """A result whose `plot` is a function of `geokrige.plot`."""

    _figure: str

    def plot(self, *args: Any, **options: Any) -> "Axes":
        """Draw it, on `ax=` if that is given, and return the Matplotlib axes."""
        from geokrige import plot

        return getattr(plot, self._figure)(self, *args, **options)
