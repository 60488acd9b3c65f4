"""Functions that take the place of those that need a screen or a person. A user's own of the same name come first."""

from pathlib import Path

_IGNORED = """
    animatedline addpoints annotation axes axis bar box caxis cla clc clf close colorbar colormap contour contourf
    dbstop drawnow errorbar figure gca gcf grid histogram hold image imagesc imshow legend line loglog mesh mlock
    nexttile pcolor plot plot3 polarplot print saveas savefig scatter scatter3 semilogx semilogy sgtitle shg stairs stem
    subplot surf text tiledlayout title view waitbar xlabel xlim xline xticks ylabel ylim yline yticks yyaxis zlabel
    zlim
"""
_ASKING = "ginput input inputdlg kbhit keyboard menu uigetfile uiwait waitforbuttonpress yes_or_no"

BODIES = {
    **dict.fromkeys(_IGNORED.split(), "varargout = cell(1, nargout);"),
    **{name: f"error('mmpgd:asks', '{name} waits for a person, and a trial has none');" for name in _ASKING.split()},
    **{name: f"error('mmpgd:ends', '{name} was called: a detector must return');" for name in ("exit", "quit")},
    "pause": "if nargin && ~isequal(varargin{1}, Inf)\n[varargout{1:nargout}] = builtin('pause', varargin{:});\nend",
}


def write(folder: Path) -> None:
    """Write a file for each."""
    folder.mkdir()
    for name, body in BODIES.items():
        (folder / f"{name}.m").write_text(f"function varargout = {name}(varargin)\n{body}\nend\n")
