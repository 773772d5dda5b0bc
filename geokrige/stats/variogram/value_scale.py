"""The scale of the values that a variogram was fitted to."""

import copy
from typing import NamedTuple, TypeVar

from geokrige import arguments

Model = TypeVar("Model")


class ValueScale(NamedTuple):
    """A transform's name, or None for plain values; and what it made of the survey's values."""

    name: str | None
    mean: float | None = None
    std: float | None = None
    exponent: float | None = None  # of Box-Cox

    def to_dict(self) -> dict[str, object]:
        known = {key: value for key, value in self._asdict().items() if value is not None}
        return {"name": self.name} | known

    @staticmethod
    def from_dict(data: object) -> "ValueScale | None":
        """Read the "transform" of a variogram's JSON, which may be absent or just a name."""
        if data is None:
            return None
        table = data if isinstance(data, dict) else {"name": data}
        numbers = (
            None
            if table.get(key) is None
            else arguments.number(f"The transform's {key}", table[key])
            for key in ("mean", "std", "exponent")
        )
        name = table["name"]
        return ValueScale(None if name in (None, "none") else str(name), *numbers)


def on_scale(model: Model, scale: ValueScale | None) -> Model:
    """An equal variogram or coregionalization that remembers this scale or, with None, none."""
    other = copy.copy(model)
    vars(other)["_value_scale"] = scale
    return other


def scale_of(model: object) -> ValueScale | None:
    """The scale of the fit that a model came from. Sums and multiples have none."""
    return vars(model).get("_value_scale")
