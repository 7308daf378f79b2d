"""Each member's statement: its own inputs and each layer's totals, signed, naming nobody else."""

from collections.abc import Iterator, Mapping

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.funds import MAIN, titled
from dmp.events.services.publishing import publish
from dmp.notices.services import Message, notify
from dmp.store import keys
from waterfall.calculations import waterfall_rules
from waterfall.models import Booking, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.member_charge import (
    MemberChargeDocument,
    cut_of,
    read_haircut,
    totals_of,
)
from waterfall.rules.recovery_tools import Haircut
from waterfall.rules.result import FundRun, run_funds
from waterfall.rules.values import stated

TEXT = "The loss has been shared out. Sign in to see what it means for you."


def send(booking: Booking, haircuts: Mapping[str, list[Haircut]]) -> None:
    """One for each fund in which a member takes part. The haircuts are by fund."""
    terms = booking.run.terms
    issued = Statement.objects.bulk_create(
        statement
        for fund, own in run_funds(terms, waterfall_rules(terms)).items()
        for statement in _statements(booking, fund, own, haircuts.get(fund, []))
    )
    publish(booking.book, "statement.issued", issued, case=booking.case_id)
    tell(booking.book, issued, f"Your statement: {booking.case}", TEXT)


def _statements(
    booking: Booking, fund: str, run: FundRun, haircuts: list[Haircut]
) -> Iterator[Statement]:
    book = booking.book
    totals = totals_of(run.terms, run.allocation)
    head = booking.case.document("member_charge", SECTION)
    case = titled(f"{book.title}, case {booking.case_id}, booking {booking.pk}", fund)[-200:]
    firms = {firm.code: firm for firm in book.members.all()}
    for own in run.terms.members:
        cuts = [cut for each in haircuts if (cut := cut_of(own.id, each))]
        unsigned = stated(
            MemberChargeDocument(
                **head, case=case, member=own, totals=totals[own.id], gains_cuts=cuts
            )
        )
        signed = unsigned | {"signature": keys.sign(unsigned)}
        yield Statement(booking=booking, member=firms[own.id], fund=fund, document=signed)


def tell(book: Book, about: list[Statement], subject: str, text: str) -> None:
    """One message for each statement."""
    for fund in sorted({each.fund for each in about}):
        own = (each for each in about if each.fund == fund)
        title = titled(subject, fund)
        notify(book, {s.member_id: Message(title, text, s.get_absolute_url()) for s in own})


def issue(booking: Booking, haircuts: list[tuple[Json, Json]]) -> None:
    """As 0.1.0 took them: each `gains_haircut` document with its result."""
    send(booking, {MAIN: [read_haircut(*each) for each in haircuts]})
