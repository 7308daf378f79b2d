"""Each member's statement: its own inputs and each layer's totals, signed, naming nobody else."""

from dmp.core.documents import Json
from dmp.notices.services import Message, notify
from dmp.store import keys
from waterfall.calculations import waterfall_rules
from waterfall.models import Booking, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.member_charge import (
    MemberChargeDocument,
    cut_of,
    read_haircut,
    totals_by_member,
)
from waterfall.rules.recovery_tools import Haircut
from waterfall.rules.segments import Survivor
from waterfall.rules.values import stated

TEXT = "The loss has been shared out. Sign in to see what it means for you."


def send(booking: Booking, haircuts: list[Haircut]) -> None:
    terms = booking.run.terms
    book = booking.book
    totals = totals_by_member(terms, waterfall_rules(terms))
    head = booking.case.document("member_charge", SECTION)
    case = f"{book.title}, case {booking.case_id}, booking {booking.pk}"[-200:]
    firms = {firm.code: firm for firm in book.members.all()}

    def statement(own: Survivor) -> Statement:
        cuts = [cut for each in haircuts if (cut := cut_of(own.id, each))]
        unsigned = stated(
            MemberChargeDocument(
                **head, case=case, member=own, totals=totals[own.id], gains_cuts=cuts
            )
        )
        signed = unsigned | {"signature": keys.sign(unsigned)}
        return Statement(booking=booking, member=firms[own.id], document=signed)

    issued = Statement.objects.bulk_create(map(statement, terms.members))
    subject = f"Your statement: {booking.case}"
    notify(
        book, {each.member_id: Message(subject, TEXT, each.get_absolute_url()) for each in issued}
    )


def issue(booking: Booking, haircuts: list[tuple[Json, Json]]) -> None:
    """As 0.1.0 took them: each `gains_haircut` document with its result."""
    send(booking, [read_haircut(*each) for each in haircuts])
