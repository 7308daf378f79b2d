"""The most that each member could still lose."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.ledger import accounts
from dmp.members import funds
from dmp.rulebooks.services import in_force
from waterfall.access.balances import (
    held,
    in_fund,
    lost,
    owed,
    required,
)
from waterfall.access.capped_periods import (
    Period,
    by_today,
    periods,
)
from waterfall.models import Call, Gain
from waterfall.rulebooks import SECTION
from waterfall.rules.caps import cap_per_default
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.sources import Purse


@dataclass(frozen=True)
class Liability:
    in_fund: int
    due_to_fund: int  # called as a contribution or as replenishment, and not paid yet
    callable: int
    gains: int  # from a cash settlement whose loss is not booked yet
    debts: int  # assessments and invoices, whichever fund they are owed to

    @property
    def most(self) -> int:
        return self.in_fund + self.due_to_fund + self.callable + self.gains

    @property
    def owed(self) -> int:
        return self.due_to_fund + self.debts


def liabilities(book: Book) -> dict[str, Liability]:
    """The most that each member could still lose, if another member defaulted today."""
    return in_all_funds([liabilities_in(book, fund) for fund in funds.names(book)])


def in_all_funds(by_fund: list[dict[str, Liability]]) -> dict[str, Liability]:
    def summed(own: list[Liability]) -> Liability:
        return Liability(
            sum(each.in_fund for each in own),
            sum(each.due_to_fund for each in own),
            sum(each.callable for each in own),
            sum(each.gains for each in own),
            own[0].debts,
        )

    return {code: summed([each[code] for each in by_fund]) for code in by_fund[0]}


def liabilities_in(book: Book, fund: str) -> dict[str, Liability]:
    left = in_fund(book, fund)
    receivable = held(book, accounts.RECEIVABLE)
    due = owed(book, Call.Kind.CONTRIBUTION, fund) + owed(book, Call.Kind.REPLENISHMENT, fund)
    rooms = _rooms(book, fund)
    gains = _gains_at_risk(book, fund)
    return {
        code: Liability(left[code], due[code], rooms[code], gains[code], -receivable[code])
        for code in book.members.active().clearing().values_list("code", flat=True)
    }


def _rooms(book: Book, fund: str) -> Counter[str]:
    """What can still be assessed: for a default today, and for earlier ones not yet settled."""
    today = book.today()
    flat_on = dict(book.members.exclude(left_on=None).values_list("code", "left_on"))
    rooms: Counter[str] = Counter()

    def add(room: Mapping[str, int], since: date) -> None:
        """A leaver answers only for defaults up to the day that it was flat."""
        rooms.update({code: v for code, v in room.items() if (flat_on.get(code) or since) >= since})

    rules = in_force(book, SECTION)
    running, past = by_today(periods(book, fund), today, rules)
    for period in (*running, *past):
        unsettled = period.unsettled()
        if unsettled or period in running:
            room = _room_for(period, unsettled, rules if period in running else None)
            add(room, min([today, *(case.day for case in unsettled)]))
    if not running:
        spared = () if rules.leavers_assessed else flat_on
        bases = {code: minor for code, minor in required(book, fund).items() if code not in spared}
        add({code: cap_per_default(rules, code, minor) for code, minor in bases.items()}, today)
    return rooms


def _room_for(
    period: Period, unsettled: list[Case], today: WaterfallParameters | None
) -> Counter[str]:
    """What these defaults can still take, and one more under `today`'s rules if they are given."""
    each = [case.rules(SECTION) for case in unsettled] + ([today] if today else [])
    if not any(rules.assessment_multiple_per_default or rules.exempt_members for rules in each):
        return period.room()
    caps = sum(map(period.caps_per_default, each), Counter[str]())
    return period.room() & (caps - lost(unsettled, Purse.ASSESSMENT, period.fund))


def _gains_at_risk(book: Book, fund: str) -> Counter[str]:
    gains: Counter[str] = Counter()
    owed = Gain.objects.filter(
        portfolio__case__in=book.cases.filter(bookings=None), portfolio__group__fund=fund
    )
    for code, amount in owed.values_list("member__code", "amount"):
        gains[code] += max(book.money(amount).minor, 0)
    return gains
