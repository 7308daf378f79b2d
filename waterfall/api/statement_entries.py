"""The entries of the CCP's bank statements, which come in as imports of `bank_statement`."""

from datetime import date
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, listing, pick, post
from dmp.api.shapes import Body, Figure, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.web.doors import OVERSEERS, STAFF
from waterfall.access import settlement
from waterfall.models import StatementEntry
from waterfall.services import matching, unmatching


class EntryMatchShape(Shape):
    reference: str
    amount: MoneyShape
    payment_id: Id | None
    disbursement_id: Id | None


class StatementEntryShape(Shape):
    """One booked payment. `amount` is negative if it left the account. `note` says why it waits,
    or was set aside."""

    id: Id
    booked_on: Annotated[date, From("day")]
    amount: MoneyShape
    reference: str
    text: str
    counterparty: str
    bank_reference: str
    account: str
    reversal: bool
    state: StatementEntry.State
    note: str
    unmatched: MoneyShape
    matches: list[EntryMatchShape]


class MatchRequest(Body):
    reference: Line
    amount: Figure | None = Field(None, description="As much as is owed, unless given.")


class BankReversalRequest(Body):
    original_id: Line = Field(description="The entry that this one reverses.")


@listing(
    "books/<book>/statement-entries/",
    StatementEntry,
    StatementEntryShape,
    who=OVERSEERS,
    filters={"state": "state", "booked_from": "day__gte", "booked_until": "day__lte"},
)
def list_statement_entries(call: Call, book: Book) -> QuerySet[StatementEntry]:
    return settlement.statement_entries(call.user).filter(book=book)


ENTRY = "statement-entries/<statement_entry>/"
detail("get_statement_entry", ENTRY, StatementEntryShape, who=OVERSEERS)


@post(f"{ENTRY}match/", who=STAFF)
def match_statement_entry(
    call: Call, statement_entry: StatementEntry, body: MatchRequest
) -> StatementEntryShape:
    """Records the payment, or confirms one that was recorded by hand. Any rest goes on waiting."""
    matching.match(call.user, statement_entry, body.reference, body.amount)
    return StatementEntryShape.of(statement_entry)


@post(f"{ENTRY}dismiss/", who=STAFF)
def dismiss_statement_entry(
    call: Call, statement_entry: StatementEntry, body: Reason
) -> StatementEntryShape:
    """For money that settles nothing here."""
    matching.dismiss(call.user, statement_entry, body.reason)
    return StatementEntryShape.of(statement_entry)


@post(f"{ENTRY}restore/", who=STAFF)
def restore_statement_entry(call: Call, statement_entry: StatementEntry) -> StatementEntryShape:
    """A dismissed entry waits again."""
    matching.restore(call.user, statement_entry)
    return StatementEntryShape.of(statement_entry)


@proposing(f"{ENTRY}unmatch/")
def unmatch_statement_entry(
    call: Call, statement_entry: StatementEntry, body: Reason
) -> unmatching.Unmatch:
    """The payments that it settled are reversed, and it waits again."""
    return unmatching.Unmatch(statement_entry, body.reason)


@proposing(f"{ENTRY}reversal/")
def accept_bank_reversal(
    call: Call, statement_entry: StatementEntry, body: BankReversalRequest
) -> unmatching.AcceptReversal:
    """This entry takes back or returns an earlier one. What that one settled is owed again."""
    among = unmatching.reversible_by(statement_entry)
    original = pick("original_id", body.original_id, among, by="pk")
    return unmatching.AcceptReversal(statement_entry, original)
