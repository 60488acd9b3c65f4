"""Functions that are written for each interpreter. A user's own of the same name come first.

Some take the place of those that need a screen or a person. The others are MATLAB's, and serve where Octave has none:
those of one line are here, and the longer ones in ``supplied/``. Those in ``replacing/`` hide Octave's own, and those
of its packages.
"""

import shutil
from pathlib import Path

from mmpgd.plugins.octave import forms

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
    **dict.fromkeys(("gcp", "parpool"), "varargout = cell(1, nargout);"),  # parfor is a plain loop
    **{name: f"error('mmpgd:asks', '{name} waits for a person, and a trial has none');" for name in _ASKING.split()},
    **{name: f"error('mmpgd:ends', '{name} was called: the function must return');" for name in ("exit", "quit")},
    "pause": "if nargin && ~isequal(varargin{1}, Inf)\n[varargout{1:nargout}] = builtin('pause', varargin{:});\nend",
}

FORMULAS = {
    "allfinite(x)": "all(isfinite(x(:)))",
    "anynan(x)": "any(isnan(x(:)))",
    "clip(x, low, high)": "merge(isnan(x), x, min(max(x, low), high))",
    "db2mag(x)": "10 .^ (x / 20)",
    "db2pow(x)": "10 .^ (x / 10)",
    "dftmtx(n)": "fft(eye(n))",
    "gather(x)": "x",
    "gpuArray(x)": "x",
    "lsqminnorm(a, b, varargin)": "pinv(full(a), varargin{:}) * b",
    "mag2db(x)": "20 * log10(x)",
    "pagectranspose(x)": "conj(pagetranspose(x))",
    "pageinv(x)": "mmpgd_pages(@(page, ~) inv(page), x, 0)",
    "pagemldivide(a, b)": "mmpgd_pages(@mldivide, a, b)",
    "pagemrdivide(a, b)": "mmpgd_pages(@mrdivide, a, b)",
    "pagenorm(x, varargin)": "mmpgd_pages(@(page, ~) norm(page, varargin{:}), x, 0)",
    "pagetranspose(x)": "permute(x, [2, 1, 3:ndims(x)])",
    "pow2db(x)": "10 * log10(x)",
    "qfunc(x)": "erfc(x / sqrt(2)) / 2",
    "qfuncinv(x)": "sqrt(2) * erfcinv(2 * x)",
    "rms(x, varargin)": "sqrt(mmpgd_reduce('mean', abs(x) .^ 2, varargin{:}))",
    "strlength(x)": "cellfun('length', merge(iscell(x), x, {x}))",
    "subplus(x)": "max(x, 0)",
    "sumsqr(x)": "sumsq(x(isfinite(x)))",
    "wrapTo2Pi(x)": "mod(x, 2 * pi) + 2 * pi * (x > 0 & mod(x, 2 * pi) == 0)",
    "wrapToPi(x)": "merge(abs(x) > pi, wrapTo2Pi(x + pi) - pi, x)",
}


def write(folder: Path) -> None:
    """Write a file for each: the stand-ins into ``stand-ins``, and the others into ``supplied`` and ``replacing``."""
    (folder / "stand-ins").mkdir()
    for name, body in BODIES.items():
        (folder / "stand-ins" / f"{name}.m").write_text(f"function varargout = {name}(varargin)\n{body}\nend\n")
    for file in (source := Path(__file__).parent).glob("*/**/*.m"):
        (copy := folder / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    (folder / "supplied" / "mmpgd_forms.m").write_text(forms.as_function_file())
    for call, formula in FORMULAS.items():
        (folder / "supplied" / f"{call.partition('(')[0]}.m").write_text(f"function y = {call}\ny = {formula};\nend\n")


def supplied_names() -> list[str]:
    """List the functions of MATLAB's that Octave is given."""
    files = [file.stem for file in Path(__file__).parent.glob("*/*.m") if not file.name.startswith("mmpgd_")]
    return sorted({*files, *(call.partition("(")[0] for call in FORMULAS)} - {"rng", "RandStream"})
