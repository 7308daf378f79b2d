"""Each member's statement: its own inputs and each layer's totals, signed, naming nobody else."""

from dmp.core.documents import Json
from dmp.notices.services import Message, notify
from dmp.store import keys
from waterfall.calculations import read_waterfall
from waterfall.models import Booking, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.member_charge import gains_cut, layer_totals

TEXT = "The loss has been shared out. Sign in to see what it means for you."


def issue(booking: Booking, haircuts: list[tuple[Json, Json]]) -> None:
    """`haircuts` are the booking's `gains_haircut` documents, each with its result."""
    terms = booking.run.input
    book = booking.book
    totals = layer_totals(*read_waterfall(terms))
    head = booking.case.document("member_charge", SECTION)
    head["case"] = f"{book.title}, case {booking.case_id}, booking {booking.pk}"[-200:]
    firms = {firm.code: firm for firm in book.members.all()}

    def document(own: Json) -> Json:
        cuts = [cut for each in haircuts if (cut := gains_cut(own["id"], *each))]
        unsigned = head | {"member": own, "totals": totals[own["id"]], "gains_cuts": cuts}
        return unsigned | {"signature": keys.sign(unsigned)}

    issued = Statement.objects.bulk_create(
        Statement(booking=booking, member=firms[own["id"]], document=document(own))
        for own in terms["members"]
    )
    subject = f"Your statement: {booking.case}"
    notify(
        book, {each.member_id: Message(subject, TEXT, each.get_absolute_url()) for each in issued}
    )
