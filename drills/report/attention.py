"""What went badly in a drill, for its report's first page. The sections have the detail."""

from collections.abc import Iterator

from dmp.books.models import Book
from dmp.cases.models import CaseAccount, Trade
from dmp.core.words import counted
from drills.report.figures import DrillFigures
from drills.report.words import listed
from waterfall import access as fund

LAST_RESORTS = (Trade.Kind.TEAR_UP, Trade.Kind.ALLOCATION, Trade.Kind.CASH_SETTLEMENT)


def points(figures: DrillFigures) -> Iterator[str]:
    yield from _of_people(figures)
    if late := [str(each.portfolio) for each in figures.held if each.verdict == "No"]:
        yield f"Not closed within the holding period: {listed(late, 'group')}."
    trades = Trade.objects.standing().filter(portfolio__case__in=figures.cases)
    for kind in LAST_RESORTS:
        codes = trades.filter(kind=kind).values_list("portfolio__group__code", flat=True)
        if groups := sorted(set(codes)):
            yield f"A last resort was used in {listed(groups, 'group')}: {kind.label.lower()}."
    for case in figures.cases:
        if (booked := fund.standing_booking(case)) and (left := booked.run.outcome.total_uncovered):
            whose = figures.defaulter(case.member.code)
            yield f"The waterfall left {left} of {whose}'s loss uncovered."
    stranded = CaseAccount.objects.filter(
        case__in=figures.cases, status=CaseAccount.Status.LIQUIDATING
    ).exclude(replacement=None)
    if count := stranded.count():
        yield f"{counted(count, 'client account')} chose a replacement member, and did not port."
    if overdue := sum(each.is_overdue(Book.live().today()) for each in figures.findings):
        yield f"Past the due date: {counted(overdue, 'finding')}."


def _of_people(figures: DrillFigures) -> Iterator[str]:
    cards = sorted(figures.people.cards.items())
    no_time = {code for code, own in cards if own.had_no_time}
    idle = [seat for seat in figures.seats if not seat.took_part]
    if silent := [str(seat) for seat in idle if seat.firm.code not in no_time]:
        yield f"Invited in person, but did nothing: {listed(silent, 'member')}."
    if untested := [str(seat) for seat in idle if seat.firm.code in no_time]:
        yield f"Not tested, since no auction ran its time: {listed(untested, 'member')}."
    if short := [f"{code} in {own.missed} of {own.obliged}" for code, own in cards if own.missed]:
        yield f"Auctions in which a member in person missed its minimum: {listed(short, 'member')}."
