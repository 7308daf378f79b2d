"""What a firm is fined, on its result and on its statement."""

from collections.abc import Collection, Iterator

from auctions.models import Invitation, Penalty
from auctions.rules.result import ParticipantResult
from auctions.services import penalties
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.members.models import Member
from dmp.web.blocks import Block, Facts, Note, Table
from dmp.web.layout import Undrawn
from dmp.web.values import Badge

LATER = "Stated once the group is closed out"


def fine_of(invitation: Invitation) -> Money | Badge | None:
    """For this round. A claim replaces it."""
    judged = penalties.standing(invitation.auction).get(invitation.code)
    if not (judged and (amount := judged.claim or judged.fine)):
        return None
    return amount if penalties.may_be_stated(invitation.auction) else Badge(LATER, "bad")


def fine_facts(invitation: Invitation, judged: ParticipantResult) -> Json:
    stated = penalties.may_be_stated(invitation.auction)
    amounts = {"Fine": judged.fine, "Claim for the loss on unsold units": judged.claim}
    return {label: amount if amount and stated else None for label, amount in amounts.items()}


def fine_notes(invitation: Invitation, judged: ParticipantResult) -> Iterator[Note]:
    if judged.fine and not penalties.may_be_stated(invitation.auction):
        yield Note(
            "This round costs a fine. Its amount would give away the number of units, so it is "
            "stated here once the group is closed out.",
            "bad",
        )


def _state(penalty: Penalty) -> Badge:
    if penalty.paid_at:
        return Badge("Paid", "good")
    if penalty.part_paid:
        return Badge(f"Partly paid: {penalty.owed} is still owed", "bad")
    return Badge("Invoiced, and not paid", "bad") if penalty.pk else Badge("To be invoiced", "warn")


def fines_of(case: Case, firm: Member, groups: Collection[str] | None) -> list[Penalty]:
    """`groups` are those of one fund, or None for all."""
    held = case.groups.all() if groups is None else case.groups.filter(group__code__in=groups)
    return [each for portfolio in held for each in penalties.against(portfolio, firm)]


def fines_blocks(book: Book, due: list[Penalty]) -> Iterator[Block]:
    if not due:
        return
    money = book.money
    total = money(sum(each.amount for each in due))
    yield Undrawn(Facts({"fined|Fines and claims, on top of that loss": total}))
    columns: Json = {
        "Auction": lambda each: str(each.auction),
        "Kind": "get_kind_display",
        "Amount": lambda each: money(each.amount),
        "State": _state,
    }
    yield Table("Fines and claims", due, columns)
