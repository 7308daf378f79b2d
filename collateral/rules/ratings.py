"""The three agencies' scales, on one ladder. A higher rank is worse."""

from collections.abc import Iterable

_STANDARD = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D"
_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca"
_SHORT = ("F1+ A-1+", "F1 A-1 P-1", "F2 A-2 P-2", "F3 A-3 P-3", "B NP", "C", "D RD SD")

LONG = {
    name.upper(): rank for scale in (_STANDARD, _MOODYS) for rank, name in enumerate(scale.split())
} | {"RD": 21, "SD": 21}
SHORT = {name: rank for rank, names in enumerate(_SHORT) for name in names.split()}


UNRATED = ("NR", "WR", "WD")


def long_term(name: str) -> str:
    return _known(name, LONG, "long-term rating, such as AA- or Aa3")


def short_term(name: str) -> str:
    return _known(name, SHORT, "short-term rating, such as F1, A-1 or P-1")


def _known(name: str, scale: dict[str, int], kind: str) -> str:
    spelled = name.strip().upper().replace("\N{MINUS SIGN}", "-")
    if spelled in UNRATED:
        return ""
    if spelled not in scale:
        raise ValueError(f"{name!r} is not a {kind}")
    return spelled


def worst(names: Iterable[str] | None, scale: dict[str, int] = LONG) -> int | None:
    return max((scale[name] for name in names or () if name), default=None)
