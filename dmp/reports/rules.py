"""What a situation report says, and where a duty to tell the regulator stands."""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from dmp.core.documents import Document


class Figure(Document):
    label: str
    value: str
    beneath: str


class Section(Document):
    title: str
    lines: list[str] = []
    svg: str = ""
    head: list[str] = []
    rows: list[list[str]] = []
    # The columns that hold figures, by place.
    figures: list[int] = []
    # The column that takes the spare width. Rows without a head are pairs of label and fact.
    wide: int = 0


class Content(Document):
    """All in words, so that a report reads the same whatever changes afterwards."""

    ccp: str
    case: str
    as_at: str
    to: str
    is_drill: bool
    headlines: list[Figure]
    pages: list[list[Section]]
    # Then `pages` are parts that follow each other, over as many sheets as they need.
    runs_on: bool = False


class NoticeState(Enum):
    DUE = "Due"
    OVERDUE = "Overdue"
    GIVEN = "Given"
    LATE = "Given late"
    EARLIER = "Before notices were recorded here"


@dataclass(frozen=True)
class Duty:
    """An occasion for a notice that has come, or is about to."""

    occasion: str
    # When the CCP acted. A notice must come before that.
    acted_at: datetime | None = None

    def standing(
        self, first_notice: datetime | None, records_begin: datetime | None = None
    ) -> NoticeState:
        if first_notice is None:
            if self.acted_at and records_begin and self.acted_at <= records_begin:
                return NoticeState.EARLIER
            return NoticeState.OVERDUE if self.acted_at else NoticeState.DUE
        return (
            NoticeState.LATE
            if self.acted_at and first_notice > self.acted_at
            else NoticeState.GIVEN
        )


def paragraphs(words: str) -> list[str]:
    return [line.strip() for line in words.splitlines() if line.strip()]
