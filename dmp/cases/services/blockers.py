"""What keeps a group from being closed out."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum, auto

from dmp.cases import access
from dmp.cases.models import CaseGroup
from dmp.cases.registries import Step, under_way
from dmp.core.words import counted


class BlockerCode(StrEnum):
    """The API publishes these."""

    ALREADY_CLOSED = auto()
    UNASSIGNED_POSITIONS = auto()
    AWAITING_PORTING = auto()
    OPEN_POSITIONS = auto()
    UNDER_WAY = auto()


@dataclass(frozen=True)
class Blocker:
    code: BlockerCode
    text: str
    positions: int | None = None
    # What is under way.
    step: Step | None = None


def blockers_of(portfolio: CaseGroup) -> Iterator[Blocker]:
    case = portfolio.case
    if portfolio.closed_at:
        yield Blocker(BlockerCode.ALREADY_CLOSED, "It is already closed out.")
    if count := access.unassigned(case).count():
        text = f"Positions that belong to no group yet: {count:,}."
        yield Blocker(BlockerCode.UNASSIGNED_POSITIONS, text, count)
    if access.awaiting_porting(case).filter(instrument__group=portfolio.group_id).exists():
        text = "A client account with positions here awaits porting."
        yield Blocker(BlockerCode.AWAITING_PORTING, text)
    if count := access.open_book(case, portfolio.group).count():
        text = f"{counted(count, 'position is', 'positions are')} still open."
        yield Blocker(BlockerCode.OPEN_POSITIONS, text, count)
    for provider in under_way.values():
        for step in (progress.step for progress in provider(portfolio)):
            yield Blocker(BlockerCode.UNDER_WAY, f"Under way: {step.text}.", step=step)
