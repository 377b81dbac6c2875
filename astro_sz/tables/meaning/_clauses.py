"""Telling the declarations among a file's comments from its prose.

A declaration is a whole clause of a fixed form, such as "frequency in GHz" or
"missing = -999". Only `declarations` and the two functions for units find those, and only
they may change a number or get a file refused. What `mentions` finds may be any
sentence, so it may draw a warning and nothing more.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain

from ..._support import plain_unit
from ._headings import is_qualifier

# Words that make a sentence of a phrase.
_VERBS = "is|are|was|were|be|been|has|have|had|can|may|must|should|will|would"
_FORMERLY = "originally|previously|formerly|initially|usually|earlier"
_SENTENCE_WORDS = f"{_VERBS}|{_FORMERLY}|we|not|that|which|this|these|see|if|unless|when|but"
SENTENCE_WORD = re.compile(rf"\b(?:{_SENTENCE_WORDS})\b", re.IGNORECASE)
LINKING_WORDS = "the|of|on|in|and|or|for|from|to|with|by|at|as"

# What a declaration may be about. Any other word before these would make it about
# something else, as in "dust temperature" or "calibration error".
_ONE_SIGMA = r"(?:(?:1|one)[ -]?(?:sigma|\u03c3)|68 ?%)"
_QUALITIES = (
    r"(?:(?:measured|observed|quoted|total|peak|central|mean|integrated|aperture|surface|sky"
    rf"|specific|spectral|t?sze?|statistical|rms|{_ONE_SIGMA})[ _])*"
)
VALUES = _QUALITIES + (
    r"(?:values?|flux(?:es|[ _]densit(?:y|ies))?|intensit(?:y|ies)|brightness(?:es)?|radiance"
    r"|signals?|effect|amplitudes?|decrements?|temp(?:eratures?)?|measurements?|data|spectrum"
    r"|photometry|quantities|everything|(?:d|δ|delta[ _])?[IST](?:_[^\W_]+)?)"
    r"(?:[ _](?:values?|column))?"
)
ERRORS = (
    rf"{_QUALITIES}(?:{VALUES}[ _]?)?"
    r"(?:err(?:or)?s?|unc(?:ertaint(?:y|ies))?|sigmas?|\u03c3|noise|rms|std"
    r"|standard deviations?)"
    rf"(?: (?:bars?|levels?|column|\({_ONE_SIGMA}\)))?(?: (?:of|on|in) (?:the )?{VALUES})?"
)
# Any words that name a thing. In "scaled from maps in mK" the unit is that of the maps,
# so such a link needs a comma or a bracket before the unit.
NOUN_PHRASE = (
    rf"(?:(?:(?!\b(?:{_SENTENCE_WORDS}|from|using|by|than|with)\b).)*"
    rf"|(?:(?!\b(?:{_SENTENCE_WORDS})\b).)*(?=,|\s*\()|.*(?=\[))"
)
_DETERMINERS = r"(?:(?:all|the|its|their|both|an?) )*"
IS_GIVEN = (
    rf"(?: ?\b(?:is|are))?(?: (?:all|both|{_ONE_SIGMA},?))?"
    r"(?: ?\b(?:given|quoted|listed|expressed|reported|measured|tabulated|shown))?"
)

# The forms in which a subject, @, gets a unit. Where the group is named "claimed", the
# form itself says that a unit follows, even one that is not known.
_NO_AMOUNT = r"(?! ?[\d.]+(?:e[+-]?\d+)?[\sa-zµ%])"  # "noise: 5 mJy" is a value, not a unit
_UNIT_FORMS = (
    rf"@,?{IS_GIVEN}:? ?\bin units? of (?P<claimed>.+)",
    r"@,?[ _-]?units? ?[:=] ?(?:in )?(?P<claimed>.+)",
    r"(?:the )?units? (?:of|for) @(?: ?[:=] ?| is | are )(?:in )?(?P<claimed>.+)",
    r"@[,:]? ?\[(?P<claimed>[^\s\]]{2,})\]",
    r"@[ _-]?units? (?:is |are )?(?:in |of )?(?P<unit>.+)",
    rf"@,?{IS_GIVEN}:? ?\bin (?P<unit>.+?)(?: units)?",
    r"@,? ?(?:(?:is|are|was|were|ha\w+ been) )?converted (?:from .+ )?(?:in)?to (?P<unit>.+)",
    r"@[,:]? ?\[(?:in )?(?P<unit>.+)\]",
    rf"@[,:]? ?\((?:in (?:units of )?|(?=1e)|{_NO_AMOUNT})(?P<unit>.+)\)",
    rf"@ ?[:,] ?{_NO_AMOUNT}(?P<unit>.+)",
    r"@(?: ?= ?| is | are )(?! ?\d(?!/))(?P<unit>.+)",
)
# These have no mark between subject and unit, so they need a subject that is known.
_HEADING_FORMS = (
    r"@ ?/ ?\((?P<unit>.+)\)",
    r"@ ?/ ?(?P<unit>.+)",
    r"@[ _](?!\d(?!/))(?P<unit>.+)",
)

# What may stand before a clause and is no part of it.
_LABEL = re.compile(
    r"^(?:(?:comments?|notes?|remarks?|description|title|caption|table|columns?|format|n\.?b)"
    r" ?\(?\w{0,2}\)? ?(?:[:=.\u2014]|-(?!\d))+ ?)+",
    re.IGNORECASE,
)
# A comma outside numbers and brackets, and the "and" between two declarations.
_COMMA = re.compile(r"(?:(?<!\d),|,(?!\d))(?![^(\[]*[)\]]) ?")
_AND_ANOTHER = re.compile(
    r"(\bin [^ ,]+(?: [^ ,]+)?|[\])]) "
    r"(?=(?:and|with|versus|vs) (?!.*\b(?:was|were|ha[dsv]e?|not)\b))"
)
# The rest of the sentence holds only where or when such a clause says.
_CONDITION = re.compile(
    rf"(?:{_FORMERLY}|in(?! this\b|.*(?:jy|k_|hz|unit))|for|at|as|if|unless|unlike|when|where"
    r"|before|after|until|except|otherwise)\b",
    re.IGNORECASE,
)
_OPENS_WITH_VERB = re.compile(rf"(?:{_VERBS})\b(?! (?:given )?in\b)")
_KEYWORD = re.compile(r"\w+ ?[:=]")
_ENDS_UNFINISHED = re.compile(rf"[^=]* (?:{LINKING_WORDS}|{_VERBS}|that|which)")
# "(background subtracted)" and "(1)" after a unit are no part of it, but "(CMB)" is.
_ASIDE = re.compile(
    rf"(?<=\S) \((?!cmb|rj|therm|rayl|per\b)(?:[a-z -]{{4,}}|\d|{_ONE_SIGMA})\)$", re.I
)
_TITLE_AND_BRACKETS = re.compile(
    rf"((?:(?!\b(?:{_SENTENCE_WORDS}|the)\b)[^()])+) \((\w.* in .+)\)", re.IGNORECASE
)
# No declaration is longer, and this bounds the time that the patterns take.
_LONGEST_SENTENCE = 600


def declarations(texts: Iterable[str], form: str) -> list[re.Match[str]]:
    """Return a match for each whole clause in ``texts`` that has the pattern ``form``."""
    clauses = _clauses(tuple(texts))
    return list(filter(None, map(_compiled("@", form).fullmatch, clauses))) if clauses else []


def mentions(texts: Iterable[str], words: str) -> list[re.Match[str]]:
    """Return each match of the pattern ``words``. Its ``string`` is the whole sentence."""
    sentences = _sentences(tuple(texts))
    return [match for text in sentences for match in re.finditer(words, text, re.IGNORECASE)]


def declared_units(
    texts: Sequence[str], subject: str, is_unit: Callable[[str], object]
) -> list[str]:
    """Return the units that whole clauses give to a subject, as the file spells them.

    ``subject`` is a pattern. If it may be empty, "unit: mJy" and "in mJy" count too.
    ``is_unit`` tells the caller's kind of unit from other words, as in "errors in bold".
    A form that can hold nothing but a unit, such as "flux [counts]", needs no such test.
    """
    return _find_units(tuple(texts), subject, is_unit, _UNIT_FORMS + _HEADING_FORMS)


def described_units(description: str, is_unit: Callable[[str], object]) -> list[str]:
    """Return the units that a column's own description gives it, whatever it calls it."""
    return _find_units((description,), NOUN_PHRASE, is_unit, _UNIT_FORMS)


def _find_units(
    texts: tuple[str, ...], subject: str, is_unit: Callable[[str], object], forms: Sequence[str]
) -> list[str]:
    found = []
    for clause in _clauses(texts):
        units = (_unit_in(clause, form, subject, is_unit) for form in forms)
        found.append(next(filter(None, units), ""))
    alone = [text for text in _sentences(texts) if re.match(_NO_AMOUNT, text, re.IGNORECASE)]
    if alone and _compiled("@", subject).fullmatch(""):
        found += filter(is_unit, alone)
    return list(dict.fromkeys(filter(None, found)))


def _unit_in(clause: str, form: str, subject: str, is_unit: Callable[[str], object]) -> str:
    """Return the unit that a clause of this form gives the subject, or ""."""
    # A subject's pattern is long and slow to compile, so any subject is tried first.
    if not _compiled(form, ".*").fullmatch(clause):
        return ""
    if not (match := _compiled(form, subject).fullmatch(clause)):
        return ""
    unit = plain_unit(match[match.lastgroup or 0].strip("\"' "))
    is_claimed = match.lastgroup == "claimed" and _could_be_a_unit(unit)
    return unit if unit and (is_claimed or is_unit(unit)) else ""


@lru_cache(maxsize=256)
def _compiled(form: str, subject: str) -> re.Pattern[str]:
    return re.compile(form.replace("@", f"(?:units?: )?{_DETERMINERS}(?:{subject})"), re.I)


def _could_be_a_unit(text: str) -> bool:
    """Tell "furlongs" from "see the paper", "stat" and "12"."""
    is_prose = SENTENCE_WORD.search(text) or set(text.split()) & set(LINKING_WORDS.split("|"))
    return not is_prose and not is_qualifier(text) and any(map(str.isalpha, text))


# The same comments are asked one question after another.
@lru_cache(maxsize=8)
def _sentences(texts: tuple[str, ...]) -> list[str]:
    """Return each sentence in plain text, without a label such as "Note:" before it."""
    lines: list[str] = []
    for text in texts:
        line = " ".join(plain_unit(text).split())
        if lines and _goes_on(lines[-1][-_LONGEST_SENTENCE:], line):
            lines[-1] += f" {line}"
        elif line:
            lines.append(line)
    sentences = []
    for line in lines:
        card = re.sub(r"^(\w+ ?= ?'[^']*') ?/.*", r"\1", line)  # as copied from a FITS header
        for sentence in re.split(r"; ?|\. ", card):
            if sentence := _LABEL.sub("", sentence).strip(" ."):
                sentences.append(sentence[:_LONGEST_SENTENCE])
    return sentences


def _goes_on(line: str, next_line: str) -> bool:
    """Tell whether a sentence runs on into the next line, which then is no clause itself."""
    if _gives_errors_a_unit(line, next_line):
        return True
    if _KEYWORD.match(next_line):
        return False
    is_subject = next_line.startswith(("was ", "were ", "are ")) and not _KEYWORD.match(line)
    return is_subject or bool(_ENDS_UNFINISHED.fullmatch(line))


def _gives_errors_a_unit(first: str, second: str) -> bool:
    """Tell whether two pieces are like "errors" and "unit: mJy", and so belong together."""
    names_a_unit = second.lower().startswith(("unit", "in "))
    return names_a_unit and bool(re.fullmatch(f"{_DETERMINERS}{ERRORS}", first, re.IGNORECASE))


@lru_cache(maxsize=8)
def _clauses(texts: tuple[str, ...]) -> list[str]:
    """Return the clauses of all sentences, each of them once."""
    return list(dict.fromkeys(chain.from_iterable(map(_clauses_of, _sentences(texts)))))


def _clauses_of(sentence: str) -> Iterator[str]:
    """Yield each clause that holds by itself, alone and joined to the one before it."""
    parts = _COMMA.split(_AND_ANOTHER.sub(r"\1, ", sentence))
    # In "errors in mJy, as before, were dropped" the first part is only the subject.
    if any(map(_OPENS_WITH_VERB.match, parts)):
        return
    previous = ""
    for part in parts:
        found = [f"{previous}, {part}"] if previous else []
        # "in mJy" after a comma is about what stands before the comma.
        is_bound = part.startswith(("in ", "[", "(")) or _gives_errors_a_unit(previous, part)
        if not (previous and is_bound):
            found.append(re.sub(r"^(?:and|with) ", "", part))
        if aside := _TITLE_AND_BRACKETS.fullmatch(part):
            found += [aside[1], *aside[2].split(", ")]
        for clause in found:
            yield clause
            yield _ASIDE.sub("", clause)
        if _CONDITION.match(part):
            return
        previous = part
