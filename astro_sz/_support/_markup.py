"""LaTeX's markup as the plain text that it prints."""

from __future__ import annotations

import re

_SYMBOLS = {
    "±": "pm",
    "µ": "mu upmu umu textmu micro",
    "µm": "micron microns",
    "\N{GREEK SMALL LETTER NU}": "nu",
    "λ": "lambda",
    "\N{GREEK SMALL LETTER SIGMA}": "sigma",
    "Δ": "Delta",
    "δ": "delta",
    "θ": "theta",
    "Ω": "Omega",
    "\N{MULTIPLICATION SIGN}": "times",
    "<": "le leq leqslant la lesssim lt textless",
    ">": "ge geq geqslant ga gtrsim gt textgreater",
    "Å": "AA",
    "arcmin": "arcmin",
    "arcsec": "arcsec",
    "log": "log",
    "-": "textminus",
    " ": "quad qquad cdot",
    # Blanks, and changes of font or size.
    "": "nodata dots ldots cdots phn phs phd left right rm it bf mathrm mathit mathbf text "
    "textrm textsc textit textbf emph mbox hbox ensuremath small footnotesize scriptsize "
    "colhead dcolhead",
}
_MACROS = {name: text for text, names in _SYMBOLS.items() for name in names.split()}
_UNPRINTED = re.compile(
    r"\\(?:[hv]?phantom|[hv]space\*?|tablenotemark|tablefootmark|tnote|label)\s*\{[^{}]*\}"
    r"|\\footnotemark(?:\[\w*\])?"
    r"|\^\s*(?:\{\s*(?:\\\w+\s*)?\{?\(?[a-z*](?:,[a-z])*\)?\}?\s*\}|[a-z*](?![\w*]))"
    r"|\^\s*\{?\\(?:d?dag(?:ger)?|ast|star)\}?"
)
# Machine-readable tables write these in braces, with no backslash.
_IN_BRACES = re.compile(r"\{(sigma|mu|nu|lambda|[Dd]elta|theta|Omega)\}")
_SPELLED = {
    r"\{?\}?\^\{?(?:\\prime\s*){2}\}?": "arcsec",
    r"\{?\}?\^\{?\\prime\}?": "arcmin",
    r"\\mathring\{A\}": "Å",
    r"\\[,;: ]|~": " ",
    r"\\!|\$|(?<!\\)[{}]": "",
    r"\\(?=[%_&#])": "",
    r"--(?=\s*\d)": "-",
    r"(?<=[µΔδ_^])\s+|\s+(?=[_^])": "",
}


def plain_text(latex: str) -> str:
    """Return what ``latex`` prints. A macro that is not known stays as it is."""
    text = _UNPRINTED.sub("", _IN_BRACES.sub(r"{\\\1}", latex))
    text = re.sub(r"\\([A-Za-z]+)", lambda m: _MACROS.get(m[1], m[0]), text)
    for pattern, printed in _SPELLED.items():
        text = re.sub(pattern, printed, text)
    return " ".join(text.split())
