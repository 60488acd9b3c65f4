import pytest

from mmpgd.figures import style
from mmpgd.publishing.presentation import SweepPresentation


@pytest.fixture
def no_drawing(monkeypatch):
    """Text stands in for each figure, which takes a second to draw. It returns the views that were drawn."""
    drawn = []
    monkeypatch.setattr(
        SweepPresentation, "figure", lambda self, _: drawn.append(self.view) or self.view.summary.to_csv().encode()
    )
    monkeypatch.setattr(style, "rendered", lambda text: {".png": text, ".pdf": text})
    return drawn
