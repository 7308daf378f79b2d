"""What members keep up to date in their portal, for the day that it is needed."""

from auctions.models import HedgeInstrument
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.core.words import counted
from dmp.members.models import LiquidationGroup, Member
from dmp.members.services import require_manager
from dmp.users.models import User


def set_opt_in(by: User, firm: Member, group: LiquidationGroup, agreement: str) -> None:
    """Without an agreement, the firm opts out."""
    with writing(firm.book):
        require_manager(by, firm, group)
        firm.opt_ins.filter(group=group).delete()
        if agreement:
            firm.opt_ins.create(group=group, agreement=agreement)
        record(
            firm.book,
            by,
            "hedging.opted",
            f"{firm.code} opts {'in to' if agreement else 'out of'} hedging {group}.",
            about=firm,
        )


def answer_survey(by: User, firm: Member, hedge: HedgeInstrument, lots: int) -> None:
    with writing(firm.book):
        require_manager(by, firm, hedge.instrument.group)
        firm.surveys.update_or_create(
            hedge=hedge, defaults={"lots": lots, "answered_on": firm.book.today()}
        )
        record(
            firm.book,
            by,
            "survey.answered",
            f"{firm.code} can trade {counted(lots, 'lot')} of {hedge}.",
            about=firm,
        )


def set_bond_sheet(
    by: User, firm: Member, cluster: str, *, listed: bool, takes_gc_pooling: bool
) -> None:
    with writing(firm.book):
        require_manager(by, firm)
        firm.bond_sheet.filter(cluster=cluster).delete()
        if listed:
            firm.bond_sheet.create(cluster=cluster, takes_gc_pooling=takes_gc_pooling)
        record(
            firm.book,
            by,
            "bond_sheet.changed",
            f"{firm.code} {'lists' if listed else 'drops'} {cluster}.",
            about=firm,
        )
