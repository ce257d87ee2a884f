"""Any text as LaTeX that prints it, with no package."""

import re
import unicodedata

from wpccn.support.errors import brief, note

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, the line break before it would take these for its own.
    "[": "{[}",
    "*": "{*}",
    "\u00b5": r"$\mu$",
    "\u00b2": "$^2$",
    "\u2212": "$-$",
    "\u221e": r"$\infty$",
}
# The other Greek capitals look like Latin ones, and have no command.
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_LAST_LATIN = "\u017f"
_FORMULA = re.compile(r"(?<!\\)(\$[^$%#&]*[^$%#&\\]\$)")


def escaped(text: str) -> str:
    source = "".join(map(_escaped_character, " ".join(text.split())))
    if max(source, default="") > _LAST_LATIN:
        note(f"pdfLaTeX may lack some letters of {brief(text)}: use XeLaTeX, or give a label in their place")
    return re.sub("-(?=-)", "-{}", source)  # or two hyphens would make a dash


def with_formulas(text: str) -> str:
    """What stands between two dollar signs stays a formula, as in a figure's label."""
    parts = _FORMULA.split(text)
    for number, part in enumerate(parts):
        is_formula = number % 2 == 1 and part.count("{") == part.count("}")
        if not is_formula:
            parts[number] = " ".join(map(escaped, part.split(" ")))
    return "".join(parts)


def _escaped_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek is None:
        return character
    name = greek[2].lower().replace("lamda", "lambda")
    if greek[1] == "SMALL":
        return "$o$" if name == "omicron" else rf"$\{name}$"
    return rf"$\{name.title()}$" if name.title() in _GREEK_CAPITALS else character
