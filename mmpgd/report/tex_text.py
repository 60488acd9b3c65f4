"""Users' text as LaTeX that pdflatex sets without further packages."""

import re
import unicodedata

from mmpgd.report.chart import FORMULA
from mmpgd.system import invocation
from mmpgd.system.version import code_version

_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‘": "`",  # noqa: RUF001
    "’": "'",  # noqa: RUF001
    "“": "``",
    "”": "''",
    "…": r"\ldots{}",
    "†": r"\dag{}",
    **{letter: rf"\{name}{{}}" for letter, name in zip("ßøØæÆœŒłŁı", "ss o O ae AE oe OE l L i".split(), strict=True)},  # noqa: SIM905
}
_SYMBOLS = dict(
    re.findall(
        r"(\S)(\S+)",
        r"≤\leq ≥\geq ≠\neq ≈\approx ∼\sim ×\times ·\cdot ±\pm ∞\infty →\rightarrow ←\leftarrow √\surd ∈\in ‖\| ∑\sum "  # noqa: RUF001
        r"∝\propto ∂\partial ∇\nabla °^\circ ′' ℓ\ell ε\varepsilon ϵ\epsilon φ\varphi ϕ\phi ς\varsigma",  # noqa: RUF001
    )
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_MATH_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
_LIKE_LATIN = dict(
    zip(
        ("ALPHA", "BETA", "EPSILON", "ZETA", "ETA", "IOTA", "KAPPA", "MU", "NU", "OMICRON", "RHO", "TAU", "CHI"),
        "ABEZHIKMNOPTX",
        strict=True,
    )
)


def escaped(text: str) -> str:
    r"""Return plain text as LaTeX sets it, on one line.

    >>> print(escaped("γ₁ ≤ 5% für x_1"))
    \ensuremath{\gamma}\ensuremath{_{1}} \ensuremath{\leq} 5\% f\"{u}r x\_1
    """
    letters = re.findall(".[\u0300-\u036f]*", unicodedata.normalize("NFC", " ".join(text.split())))
    return "".join(map(_letter, letters))


def with_math(text: str) -> str:
    r"""Return a chart's text, whose formulas stay as they are.

    >>> print(with_math(r"$N$ = 5 dB, 3\$ & more"))
    $N$~=~5~dB, 3\$ \& more
    """
    parts = re.split(f"({FORMULA})", " ".join(text.split()))
    plain = (escaped(f"({part})".replace(r"\$", "$"))[1:-1] for part in parts[::2])  # the brackets keep its spaces
    tied = (re.sub(" (?=dB)", "~", part.replace(" = ", "~=~")) for part in plain)
    return "".join(part + formula for part, formula in zip(tied, [*parts[1::2], ""], strict=True))


def _letter(letter: str) -> str:
    """Set one character with its accents. One that pdflatex has no glyph for shows there as its code point."""
    if letter in _TEXT or (letter.isascii() and letter.isprintable()):
        return _TEXT.get(letter, letter)
    if symbol := _math(letter):
        return rf"\ensuremath{{{symbol}}}"
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{base}}}"
    codes = "".join(f"[U+{ord(one):04X}]" for one in letter)
    is_safe = letter.isprintable() and not any(one in _TEXT for one in letter)
    return rf"{{\ifdefined\Umathchar {letter}\else{codes}\fi}}" if is_safe else f"{{{codes}}}"


def _math(letter: str) -> str | None:
    if letter in _SYMBOLS:
        return str(_SYMBOLS[letter])
    if len(letter) > 1:
        base = letter[0] if letter[0].isascii() and letter[0].isalpha() else _math(letter[0])
        return rf"\{_MATH_ACCENTS[letter[1:]]}{{{base}}}" if base and letter[1:] in _MATH_ACCENTS else None
    plain, form = unicodedata.normalize("NFKC", letter).replace("−", "-"), unicodedata.decomposition(letter)
    if form.startswith(("<super>", "<sub>")) and plain.isascii():
        return f"{'^' if form.startswith('<super>') else '_'}{{{plain}}}"
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(plain[0], ""))
    if not greek or not "\u0391" <= plain <= "\u03c9":
        return None
    name = greek[2].replace("LAMDA", "LAMBDA")
    if greek[1] == "CAPITAL":
        return rf"\mathrm{{{_LIKE_LATIN[name]}}}" if name in _LIKE_LATIN else f"\\{name.capitalize()}"
    return "o" if name == "OMICRON" else f"\\{name.lower()}"


def float_lines(kind: str, name: str, packages: str, *, wide: bool) -> tuple[list[str], str, str]:
    """Return the first lines of a ``table`` or ``figure`` with this file name, its label, and its last line."""
    environment = kind + "*" * wide
    made = f"% Made by mmpgd {code_version()} with: {invocation.command()}".encode("ascii", "backslashreplace").decode()
    key = re.sub(r"[^A-Za-z0-9_.+-]", lambda found: f"u{ord(found[0]):x}", name)
    return (
        [f"% {packages}", made, rf"\begin{{{environment}}}\centering"],
        rf"\label{{{kind[:3]}:{key}}}",
        rf"\end{{{environment}}}",
    )
