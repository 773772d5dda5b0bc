"""Writing maps. The suffix chooses the format."""

from geokrige.io.write.formats import write

__all__ = ["write"]
