"""What the axes of coordinates mean."""

from enum import Enum

from geokrige.engine.compiler import Array


class Space(Enum):
    """The kinds of coordinates."""

    #: x and y. Any further axes are lengths too, as detours around barriers are.
    PLANE = "plane"
    #: x, y, and a depth or a time, along which each structure has a scale of its own.
    LAYERS = "layers"
    #: Three axes from the Earth's centre, none of them special.
    SPHERE = "sphere"

    def across(self, coords: Array) -> Array:
        """The axes that measure distances on the map."""
        return coords if self is Space.SPHERE else coords[..., :2]

    def located(self, coords: Array) -> Array:
        """The axes that tell locations apart. A whole profile or station is one location."""
        return coords[..., :2] if self is Space.LAYERS else coords
