import pytest

from geokrige.reporting import exhibits


@pytest.fixture
def figures(monkeypatch):
    """The figures of the reports that a test makes, which to save time are not painted."""
    made = []
    monkeypatch.setattr(exhibits, "png_bytes", lambda figure, dpi: made.append(figure) or b"")
    return made
