"""The three agencies' scales, on one ladder. A higher rank is worse."""

import re
from collections.abc import Iterable

_STANDARD = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D"
_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca"
_SHORT = ("F1+ A-1+", "F1 A-1 P-1", "F2 A-2 P-2", "F3 A-3 P-3", "B NP", "C", "D RD SD")

LONG = {
    name.upper(): rank for scale in (_STANDARD, _MOODYS) for rank, name in enumerate(scale.split())
} | {"RD": 21, "SD": 21}
SHORT = {name: rank for rank, names in enumerate(_SHORT) for name in names.split()}

# The agency is known to give no rating, or to have withdrawn it. An empty rating is only unknown.
UNRATED = ("NR", "WR", "WD")
UNRATED_RANK = max(LONG.values()) + 1

_UNKNOWN = ("", "-", "--", "N/A", "NA", "N.A.")
_UNRATED_SPELLINGS = {"WITHDRAWN": "WD"} | dict.fromkeys(
    ("N.R.", "N/R", "NOTRATED", "UNRATED"), "NR"
)
_SHORT_SPELLINGS = {"A1+": "A-1+", "F-1+": "F1+", "NOTPRIME": "NP"} | {
    spelling: name
    for n in "123"
    for spelling, name in ((f"P{n}", f"P-{n}"), (f"PRIME-{n}", f"P-{n}"), (f"F-{n}", f"F{n}"))
}
_DASHES = re.compile("[\u2010-\u2015\u2212]")
# Unsolicited, structured finance, provisional, on watch, an outlook: none changes the grade.
# A national scale's mark, as in AAA(mex), does change it, and so is not among these.
_MARK = (
    r"[/,]?\(?(?:U|SF|PI|E|EXP|P|PRELIM|HYB|\*[+-]?|RW[NPE]|WATCH|OUTLOOK|STABLE"
    r"|NEG(?:ATIVE)?|POS(?:ITIVE)?|DEV(?:ELOPING)?)\)?"
)
_MARKS = re.compile(f"(?:{_MARK}){{0,4}}")
_LONGEST_GRADE = len("WITHDRAWN")


def long_term(name: str) -> str:
    return _known(name, LONG, {}, "long-term rating, such as AA- or Aa3")


def short_term(name: str) -> str:
    return _known(name, SHORT, _SHORT_SPELLINGS, "short-term rating, such as F1, A-1 or P-1")


def _known(name: str, scale: dict[str, int], spellings: dict[str, str], kind: str) -> str:
    text = _DASHES.sub("-", "".join(name.upper().split())).removeprefix("(P)")
    if text in _UNKNOWN:
        return ""
    for length in range(_LONGEST_GRADE, 0, -1):
        written = text[:length]
        grade = spellings.get(written) or _UNRATED_SPELLINGS.get(written, written)
        if (grade in scale or grade in UNRATED) and _MARKS.fullmatch(text[length:]):
            return grade
    raise ValueError(f"{name!r} is not a {kind}")


def worst(names: Iterable[str] | None, scale: dict[str, int] = LONG) -> int | None:
    return max((scale[name] for name in names or () if name in scale), default=None)


def known_unrated(names: Iterable[str] | None) -> bool:
    """No agency gives a grade, and at least one is known to give none."""
    stated = [name for name in names or () if name]
    return bool(stated) and all(name in UNRATED for name in stated)


def deciding(names: Iterable[str]) -> str | None:
    """The worst long-term grade. Without a grade, the word that there is none."""
    return max(names, key=lambda name: LONG.get(name, -1), default=None)
