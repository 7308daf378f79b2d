"""Stricter measures after heavy use of a fund: raising them, and ending them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.calendar import add_months
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.jobs.services import job, schedule
from dmp.ledger import services as ledger
from dmp.members import funds
from dmp.notices.services import Message, notify_all, notify_staff
from dmp.users.models import User
from waterfall import access
from waterfall.models import Booking, Measure, OwnResource
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import stricter_measures_reason
from waterfall.rules.sources import DEDICATED, DEFAULTER_CONTRIBUTION, Purse
from waterfall.services import resources, stress_model

DAY = timedelta(days=1)


def dedicated(book: Book, fund: str) -> OwnResource | None:
    return book.own_resources.filter(fund=fund, source=DEDICATED).first()


class Dedicated(NamedTuple):
    usual: Money
    required: Money
    to_pay_in: Money


def dedicated_now(measure: Measure) -> Dedicated:
    book, own = measure.book, dedicated(measure.book, measure.fund)
    due, held = access.committed(own) if own else 0, access.own_held(book, measure.fund)[DEDICATED]
    usual = book.money(own.amount if own else 0)
    return Dedicated(usual, book.from_minor(due), book.from_minor(max(due - held, 0)))


def _called_for(booking: Booking) -> Iterator[Measure]:
    """Unsaved. A case raises one for each fund, and another only if that was ended early."""
    case, book, rules = booking.case, booking.book, booking.case.rules(SECTION)
    for fund in booking.run.outcome.by_fund:
        earlier = case.measures.filter(fund=fund).first()
        if earlier and earlier.end >= _least_end(case, earlier.start):
            continue
        if reason := _reason(booking, fund):
            usual = own.amount if (own := dedicated(book, fund)) else 0
            increase = book.money(usual * (rules.stricter_dedicated_multiple - 1))
            yield Measure(
                pk=earlier.pk if earlier else None,
                case=case,
                fund=fund,
                start=book.today(),
                end=_least_end(case, book.today()),
                reason=funds.prefix(book, fund) + reason,
                dedicated_increase=increase.minor,
            )


def _least_end(case: Case, start: date) -> date:
    return add_months(start, case.rules(SECTION).stricter_months)


def _reason(booking: Booking, fund: str) -> str:
    """Empty if the booking gives none. A recovery does not undo a use."""
    case, book = booking.case, booking.book
    result = booking.run.outcome.by_fund[fund]
    others = access.standing_charges(book.cases.exclude(pk=case.pk), fund)
    uses = book.cases.filter(bookings__charges__in=others.out_of(Purse.CONTRIBUTION))
    whole = resources.whole_fund(booking.run, fund)
    # Another fund's loss is no use of this one.
    passed_on = result.for_other_funds.get(DEFAULTER_CONTRIBUTION, book.money(0))
    return stricter_measures_reason(
        case.day,
        result.borne_by(Purse.CONTRIBUTION).minor,
        whole.total() - whole[case.member.code],
        [each.day for each in uses.distinct()],
        case.rules(SECTION),
        defaulter_used=(result.used[DEFAULTER_CONTRIBUTION] - passed_on).minor,
        defaulter_held=whole[case.member.code],
    )


def _effects(measure: Measure) -> str:
    book = measure.book
    margins = "each account's margin requirement covers its worst stress loss."
    if not (own := dedicated(book, measure.fund)):
        return f"No dedicated amount is on record to raise, and {margins}"
    usual = book.money(own.amount)
    raised = usual + book.from_minor(measure.dedicated_increase)
    return f"The CCP's dedicated amount rises from {usual} to {raised}, and {margins}"


def foreseen(booking: Booking) -> Iterator[str]:
    for each in _called_for(booking):
        yield f"{each.reason} Stricter measures are raised."
        yield _effects(each)


def raise_after(booking: Booking) -> None:
    book = booking.book
    for each in list(_called_for(booking)):
        each.save()
        text = f"{each.reason} Until at least {each.end}, margins are set at stress parameters."
        each.case.record(None, "measure.raised", f"{text} {_effects(each)}")
        _tell(each, "Stricter measures apply", text, f"{_effects(each)} Refill it to pay that in.")
        stress_model.request(None, book, each.fund)
        _schedule_end(each)


def _tell(measure: Measure, subject: str, text: str, for_staff: str = "") -> None:
    book = measure.book
    notify_staff(book, Message(subject, f"{text} {for_staff}".strip(), measure.get_absolute_url()))
    survivors = funds.contributors(book, measure.fund).values_list("pk", flat=True)
    notify_all(book, survivors, Message(subject, f"{text} Your collateral page shows your margin."))


def _schedule_end(measure: Measure) -> None:
    book = measure.book
    at = datetime.combine(measure.end + DAY, time(), book.zone)
    schedule(book, end_measure, at=at, measure_id=measure.pk, end=measure.end.isoformat())


@job()
def end_measure(book: Book, measure_id: int, end: str) -> None:
    """Margins fall back by the date alone. This tells people, and frees the CCP's money."""
    if measure := Measure.objects.filter(pk=measure_id, end=end).first():
        text = f"{funds.prefix(book, measure.fund)}The stricter measures of {measure.start} ended."
        measure.case.record(None, "measure.ended", text)
        if not access.measures(book).filter(fund=measure.fund).exists():
            _tell(measure, "Stricter measures have ended", text)
        release_increase(book, measure_id)


@job()
def release_increase(book: Book, measure_id: int) -> None:
    """A default that was declared while the measure applied can still use the increase."""
    measure = Measure.objects.get(pk=measure_id)
    if not (own := dedicated(book, measure.fund)):
        return
    account = own.held_in()[1]
    if (excess := ledger.balances(book)[account] - access.committed(own)) <= 0:
        return
    unbooked = (each for each in book.cases.all() if not access.standing_booking(each))
    if any(each.day <= measure.end and measure.fund in access.funds_of(each) for each in unbooked):
        schedule(book, release_increase, at=book.now() + DAY, measure_id=measure_id)
        return
    ledger.pay_in(book, account, -excess, f"Increase of the {own} released")
    text = f"Released {book.from_minor(excess)} of the {own}, as the stricter measures have ended."
    measure.case.record(None, "own_resources.released", text)


def check_in_force(measure: Measure) -> None:
    if measure.end < measure.book.today():
        raise Refused("These measures have ended.")


@dataclass
class ChangeEnd(Proposal):
    kind = "change_measure_end"
    measure: Measure
    end: date
    reason: str

    def title(self) -> str:
        return f"Change the end of the stricter measures: {self.measure.case}"

    def describe(self) -> list[str]:
        measure, case = self.measure, self.measure.case
        check_in_force(measure)
        if self.end == measure.end:
            raise Refused("That is their last day already.")
        if self.end < case.book.today() - DAY:
            raise Invalid.at("end", "Yesterday is the earliest, and ends them at once.")
        least = _least_end(case, measure.start)
        if self.end < least and (why := _reason(access.require_booking(case), measure.fund)):
            raise Invalid.at("end", f"{why} So they last until at least {least}.")
        return [
            f"{measure} The last day of the stricter measures moves from {measure.end} to "
            f"{self.end}. {self.reason}",
            "After it, margins and the CCP's dedicated amount are the usual ones again.",
        ]

    def execute(self, by: User) -> Measure:
        measure = self.measure
        measure.end = self.end
        measure.save()
        text = f"{measure} The last day of the stricter measures is now {self.end}."
        measure.case.record(by, "measure.changed", f"{text} {self.reason}")
        _tell(measure, "The stricter measures have a new end", text)
        _schedule_end(measure)
        return measure
