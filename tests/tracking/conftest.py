import pytest

from mmpgd.figures import style
from mmpgd.workflow.showing import Showing


@pytest.fixture
def no_drawing(monkeypatch):
    """Text stands in for each figure, which takes a second to draw. It returns the views that were drawn."""
    drawn = []
    monkeypatch.setattr(Showing, "figure", lambda _, view: drawn.append(view) or view.summary.to_csv().encode())
    monkeypatch.setattr(style, "rendered", lambda text: {".png": text, ".pdf": text})
    return drawn
