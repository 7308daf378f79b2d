"""What the approver of a booking is told: what it changes, and what stood in for a figure."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from auctions.models import Penalty
from collateral.services import in_default
from dmp.books.models import Book
from dmp.cases.services.losses import price_warnings
from dmp.core.funds import titled
from dmp.core.words import counted
from dmp.members import funds
from waterfall import access
from waterfall.models import Booking, Call, Run
from waterfall.rulebooks import SECTION
from waterfall.rules.sources import source_title
from waterfall.services import resources, runs


@dataclass(frozen=True)
class Balances:
    """The standing bookings by case, what stands of each call in minor units, and the invoices."""

    bookings: dict[int, Booking]
    calls: dict[Call, int]
    invoices: Counter[str]

    @classmethod
    def of(cls, book: Book) -> "Balances":
        bookings = filter(None, map(access.standing_booking, book.cases.all()))
        calls = Call.objects.filter(member__book=book).exclude(case=None).select_related("member")
        invoices = Penalty.objects.filter(firm__book=book).select_related("firm", "auction")
        return cls(
            {each.case_id: each for each in bookings},
            {call: call.minor - call.returned for call in calls},
            Counter(f"{each}, {book.money(each.amount)}" for each in invoices),
        )


def changes(before: Balances, made: list[Booking]) -> Iterator[str]:
    """`made` starts with the booking asked for, and goes on with those of later defaults."""
    asked, *later = made
    if earlier := before.bookings.get(asked.case_id):
        yield f"The {earlier} is reversed first, and recoveries are shared out afresh."
    yield from _shares(asked, earlier)
    for booking in later:
        yield f"The {booking.case} came later, and is booked again on what this one leaves."
        yield from _shares(booking, before.bookings[booking.case_id])
    after = Balances.of(asked.book)
    yield from _calls(before, after, asked.book)
    yield from (f"Invoice withdrawn: {each}." for each in before.invoices - after.invoices)
    yield from (f"Invoice sent: {each}." for each in after.invoices - before.invoices)


def _charges(booking: Booking | None) -> Counter[str]:
    totals: Counter[str] = Counter()
    for each in booking.charges.all() if booking else ():
        title = source_title(each.source)
        totals[titled(f"{title}, {each.payer}" if each.payer else title, each.fund)] += each.minor
    return totals


def _shares(booking: Booking, earlier: Booking | None) -> Iterator[str]:
    book = booking.book

    def loss(of: Booking) -> int:
        return runs.depth(of.run.terms, of.run.outcome).loss.minor

    def surplus(of: Booking) -> int:
        return of.run.outcome.surplus.minor

    def shown(new: int, old: int) -> str:
        was = f" (was {book.from_minor(old)})" if earlier and old != new else ""
        return f"{book.from_minor(new)}{was}"

    yield f"A loss of {shown(loss(booking), loss(earlier or booking))} is shared out."
    new, old = _charges(booking), _charges(earlier)
    yield from (f"{payer}: {shown(new[payer], old[payer])}" for payer in new | old)
    yield (
        f"{shown(surplus(booking), surplus(earlier or booking))} is left for the estate. Every "
        "member gets a statement."
    )


def _calls(before: Balances, after: Balances, book: Book) -> Iterator[str]:
    found: dict[str, Counter[str]] = defaultdict(Counter)
    for call, minor in after.calls.items():
        if change := minor - before.calls.get(call, 0):
            verb = "called" if change > 0 else "waived or paid back"
            found[titled(f"{call.get_kind_display()} {verb}", call.fund)][call.member.code] += abs(
                change
            )
    for what, amounts in sorted(found.items()):
        each = "; ".join(f"{code} {book.from_minor(v)}" for code, v in sorted(amounts.items()))
        yield f"{what}, {book.from_minor(amounts.total())} in all: {each}."


def stand_ins(run: Run) -> Iterator[str]:
    case, book = run.case, run.book
    yield from price_warnings(case)
    if unsold := in_default.still_to_sell(case):
        yield (
            f"Collateral is unsold in {counted(len(unsold), 'holding')}. Its value after haircuts "
            "stands in for the proceeds."
        )
    expected, unknown = runs.expected_first(case)
    for earlier, result in expected.items():
        own = (resources.Taken.in_result(earlier, result, fund) for fund in run.terms_by_fund)
        taken = sum(own, resources.Taken())
        total = book.from_minor(taken.fund.total() + taken.assessments.total() + taken.own.total())
        yield (
            f"The {earlier} draws first, and is not booked. Its estimate stands in: {total} is set "
            "aside for it."
        )
    for earlier, cause in unknown.items():
        yield f"The {earlier} draws first, but has no estimate, so nothing is set aside. {cause}"
    yield from funds.lines_by_fund(book, run.terms_by_fund, lambda fund: _in_fund(run, fund))


def _in_fund(run: Run, fund: str) -> Iterator[str]:
    case, terms, rules = run.case, run.terms_by_fund[fund], run.case.rules(SECTION)
    yield from resources.stand_ins(case, fund)
    on_record = set(run.book.own_resources.filter(fund=fund).values_list("source", flat=True))
    result, own = run.outcome.by_fund[fund], terms.ccp.amounts
    # A missing resource matters only if the loss went as far as its layer.
    passed = result.layers if result.total_uncovered else result.reached
    for source in (each for layer in passed for each in layer.sources):
        if source in own and source not in on_record:
            yield f"{source_title(source)}: none is on record, so 0 stands in."
    bare = [each.id for each in terms.members if not any(each.margin.values())]
    if bare and rules.segmented:
        yield f"No margin on record, so used only after the groups' segments: {', '.join(bare)}."
    if debtors := resources.non_payers(case, fund):
        yield f"Unpaid assessments pass to the others, within their caps: {', '.join(debtors)}."
    members = {each.id for each in terms.members}
    if leavers := sorted(members & set(access.period_of(case, fund).spared())):
        yield f"Left, and assessed no further: {', '.join(leavers)}."
    if exempt := sorted(members & set(rules.exempt_members)):
        yield f"Exempt from assessments: {', '.join(exempt)}."
