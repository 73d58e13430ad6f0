"""Text that HTML and LaTeX show as it was written."""

import html
import re
import unicodedata

# Without \, ^ or _ between them, two dollar signs are more likely money than mathematics.
_MATHEMATICS = re.compile(r"(\$(?=[^\s)])[^$]*[\\^_][^$]*\$)")
# pdflatex stops at these characters.
_GREEK = {
    letter: rf"\ensuremath{{\{name.title() if letter.isupper() else name.lower()}}}"
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")]
}
_SYMBOLS = {
    **{"−": "-", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq"},
    **{"ϵ": r"\epsilon", "ϕ": r"\phi", "∆": r"\Delta", "√": r"\surd", "′": "'"},
    **{
        small: f"_{{{plain}}}"
        for small, plain in zip("₀₁₂₃₄₅₆₇₈₉₊₋ₜᵢ", "0123456789+-ti", strict=True)
    },
    **{small: f"^{{{plain}}}" for small, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
}
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        **_GREEK,
        **{symbol: f"${command}$" for symbol, command in _SYMBOLS.items()},
    }
)


class Label(str):
    """Text that the user wrote for display, so it may hold mathematics between dollar signs."""


def pieces(text: str) -> list[tuple[str, bool]]:
    """The parts of ``text``, and whether each is mathematics."""
    parts = _MATHEMATICS.split(text) if isinstance(text, Label) else [text]
    return [(part, j % 2 == 1) for j, part in enumerate(parts) if part]


def latex_text(text: str) -> str:
    return "".join(part if maths else part.translate(_LATEX) for part, maths in pieces(text))


def html_text(text: str) -> str:
    """A notebook would read two dollar signs as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")
