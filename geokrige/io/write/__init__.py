"""Writing maps. The suffix chooses the format."""

from geokrige.io.write.door import write

__all__ = ["write"]
