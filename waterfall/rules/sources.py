"""The names in a waterfall's layers: whose money each stands for, and what readers call it.

A few names have a fixed meaning. Any other is a class of contributions or a further resource of
the CCP, and `assessments.CLASS` is that class's part of the assessments.
"""

import re
from collections.abc import Iterable
from enum import StrEnum, auto
from typing import Annotated, Literal

from pydantic import AfterValidator

Source = str
Sharing = Literal["pro_rata", "distance", "distance_and_size", "in_order"]

DEFAULTER_COLLATERAL = "defaulter_collateral"
DEFAULTER_CONTRIBUTION = "defaulter_contribution"
JUNIOR, STANDARD, SENIOR = "junior", "standard", "senior"
DEDICATED = "dedicated"
FURTHER_DEDICATED = "further_dedicated"
ASSESSMENTS = "assessments"
ASSESSMENTS_OF = f"{ASSESSMENTS}."
# These two follow the last layer.
GAINS_HAIRCUT = "gains_haircut"
UNCOVERED = "uncovered"

DEFAULTER_SOURCES = (DEFAULTER_COLLATERAL, DEFAULTER_CONTRIBUTION)
USUAL_CLASSES = (JUNIOR, STANDARD, SENIOR)
USUAL_RESOURCES = (DEDICATED, "second_dedicated", FURTHER_DEDICATED, "equity")
# Every result reports on these, whether or not a layer names them.
USUAL_TITLES: dict[str, str] = {
    DEFAULTER_COLLATERAL: "Defaulter's collateral",
    DEFAULTER_CONTRIBUTION: "Defaulter's contribution",
    "dedicated": "CCP's dedicated amount",
    JUNIOR: "Juniorised contributions",
    STANDARD: "Standard contributions",
    SENIOR: "Seniorised contributions",
    "second_dedicated": "CCP's second dedicated amount",
    ASSESSMENTS: "Assessments",
    FURTHER_DEDICATED: "CCP's further dedicated amount",
    "equity": "CCP's equity",
}
BEYOND_THE_LAYERS = {GAINS_HAIRCUT: "Gains haircut", UNCOVERED: "Uncovered"}
# A member's result gives its two totals beside its parts.
RESERVED = (*BEYOND_THE_LAYERS, "contribution", "assessment")
LONGEST_NAME = 50
NAME = re.compile(rf"\w[\w -]{{0,{LONGEST_NAME - 1}}}")

NO_BID = "no_bid"
SHARING_TITLES: dict[Sharing, str] = {
    "pro_rata": "in proportion to size",
    "distance": "by distance",
    "distance_and_size": "by distance and size",
    "in_order": "in order of distance",
}
SHARING_WORDS: dict[Sharing, str] = {
    "pro_rata": "Each pays in proportion to what it holds there.",
    "distance": (
        "Each pays in proportion to how far its bid fell short, and at most what it holds there. "
        "Those that did not fall short pay last."
    ),
    "distance_and_size": (
        "Each pays in proportion to how far its bid fell short times what it holds there, and at "
        "most what it holds. Those that did not fall short pay last."
    ),
    "in_order": (
        "The member whose bid fell furthest short pays first, up to all that it holds there, and "
        "then the next. Equals share by what they hold."
    ),
}


class Purse(StrEnum):
    """Whose money it is."""

    DEFAULTER = auto()
    CONTRIBUTION = auto()
    ASSESSMENT = auto()
    CCP = auto()
    GAINS_HAIRCUT = auto()
    UNCOVERED = auto()


def purse_of(source: Source, member: str) -> Purse:
    """A further name is a class if a member holds it, and otherwise a resource of the CCP."""
    if source in DEFAULTER_SOURCES:
        return Purse.DEFAULTER
    if is_assessment(source):
        return Purse.ASSESSMENT
    if source in BEYOND_THE_LAYERS:
        return Purse.GAINS_HAIRCUT if source == GAINS_HAIRCUT else Purse.UNCOVERED
    return Purse.CONTRIBUTION if member else Purse.CCP


def is_assessment(source: Source) -> bool:
    return source == ASSESSMENTS or source.startswith(ASSESSMENTS_OF)


def assessments_of(class_name: str) -> Source:
    return ASSESSMENTS_OF + class_name


def is_further(source: Source) -> bool:
    """A class or a resource that the rulebook has named itself."""
    return source not in USUAL_TITLES and not is_assessment(source)


def check_further(name: str) -> str:
    if name in USUAL_TITLES or name in RESERVED:
        raise ValueError(f"{name!r} has a meaning of its own, so it cannot be a further name")
    if not NAME.fullmatch(name):
        raise ValueError(
            f"{name[:60]!r} is not a name: use up to {LONGEST_NAME} letters, digits and underscores"
        )
    return name


def _check_source(source: Source) -> Source:
    name = source.removeprefix(ASSESSMENTS_OF)
    if source not in USUAL_TITLES and name not in USUAL_CLASSES:
        check_further(name)
    return source


FurtherName = Annotated[str, AfterValidator(check_further)]
SourceName = Annotated[str, AfterValidator(_check_source)]


def class_title(name: str) -> str:
    return "Non-bidder" if name == NO_BID else name[:1].upper() + name[1:].replace("_", " ")


def source_title(source: Source) -> str:
    if source.startswith(ASSESSMENTS_OF):
        return f"{class_title(source.removeprefix(ASSESSMENTS_OF))} assessments"
    known = USUAL_TITLES | BEYOND_THE_LAYERS | {NO_BID: "Non-bidders' contributions"}
    return known.get(source) or class_title(source)


def layer_title(sources: Iterable[Source]) -> str:
    return " and ".join(map(source_title, sources))
