"""What the bank's statements say, and a person's word on what did not match."""

from collections.abc import Iterator
from typing import Any

from django import forms
from django.db.models import QuerySet

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.files.kinds import file_kinds
from dmp.files.views.uploads import ImportFile
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Done, Operation, Page, Subject, subjects
from dmp.web.fields import Line, Number, Pick
from dmp.web.layout import Headline, Headlines, Tabs
from dmp.web.values import Link, Payment
from waterfall.access import settlement
from waterfall.models import StatementEntry
from waterfall.services import matching, unmatching

subjects.add("statement_entry", Subject(settlement.statement_entries))
State = StatementEntry.State


def _moved(entry: StatementEntry) -> Payment:
    return Payment(entry.amount, "CCP received", "CCP paid")


def _facts(entry: StatementEntry) -> Facts:
    return Facts(
        {
            "Counterparty": entry.counterparty,
            "Reference": entry.reference,
            "Text": entry.text,
            "Booked": entry.day,
            "Account": entry.account,
            "Bank's reference": entry.bank_reference,
            "Reversal": entry.reversal or None,
            "State": entry.get_state_display(),
            "Not matched": entry.unmatched or None,
        }
    )


class StatementEntries(Page):
    route = "books/<book>/statement-entries/"
    heading = "Bank statements"
    tab = ("payments", 20)

    def blocks(self) -> Iterator[Block]:
        rows = settlement.statement_entries(self.user).filter(book=self.book)
        waiting, done = rows.filter(state=State.WAITING), rows.exclude(state=State.WAITING)
        kind = file_kinds["bank_statement"]
        yield Buttons(self.button(ImportFile, "Import a bank statement", kind=kind))
        outcome = {
            "State": "get_state_display",
            "For": lambda entry: [each.reference for each in entry.matches.all()] or entry.note,
        }
        yield Tabs(
            {
                f"waiting|Waiting ({waiting.count():,})": self.table(
                    "Waiting for a person", waiting, {"Why it waits": "note"}
                ),
                f"done|Dealt with ({done.count():,})": self.table("Dealt with", done, outcome),
            }
        )

    def table(self, title: str, rows: QuerySet[StatementEntry], further: Json) -> Table:
        columns: Json = {
            "Entry": lambda entry: Link(f"Entry {entry.pk}", entry.get_absolute_url()),
            "Booked": "day",
            "Amount": _moved,
            "Counterparty": "counterparty",
            "Quotes": lambda entry: (entry.reference or entry.text)[:80],
        }
        search = ["reference", "text", "counterparty", "bank_reference"]
        return Table(title, rows, columns | further, search=search)


class StatementEntryPage(Page):
    route = "statement-entries/<statement_entry>/"
    heading = "An entry of a bank statement"
    statement_entry: StatementEntry

    def title(self) -> str:
        return f"Statement entry {self.statement_entry.pk}"

    def blocks(self) -> Iterator[Block]:
        entry = self.statement_entry
        waits = entry.state == State.WAITING
        if entry.note:
            yield Note(entry.note, "next" if waits else "plain")
        yield Headlines(Headline("Received" if entry.minor > 0 else "Paid", abs(entry.amount)))
        offered: dict[type[Operation], bool] = {
            MatchEntry: waits and not entry.reversal,
            AcceptReversal: waits and (entry.reversal or unmatching.reversible_by(entry).exists()),
            DismissEntry: waits,
            RestoreEntry: entry.state == State.DISMISSED,
            UnmatchEntry: entry.matches.exists(),
        }
        yield Buttons(*(self.button(door) for door, applies in offered.items() if applies))
        yield _facts(entry)
        if matches := entry.matches.all():
            columns: Json = {
                "Reference": "reference",
                "For": lambda each: str(each.payment or each.disbursement),
                "Amount": "amount",
            }
            yield Table("It settles", matches, columns)


class OnEntry(Operation):
    statement_entry: StatementEntry

    def title(self) -> str:
        return f"{self.heading}: {self.statement_entry}"

    def blocks(self) -> Iterator[Block]:
        yield _facts(self.statement_entry)

    def onward(self, message: str) -> Done:
        """To the entries that wait, unless part of this one still does."""
        waits = self.statement_entry.state == State.WAITING
        return Done(message, "" if waits else StatementEntries.url(book=self.book))


class MatchEntry(OnEntry):
    """It records the payment, or confirms one that was recorded by hand. A call can be paid in
    part. What is left of the entry goes on waiting."""

    route = "statement-entries/<statement_entry>/match/"
    heading = "Match"
    reference = Line(label="It pays")
    amount = Number(least=0, required=False, help_text="Leave it empty for as much as is owed.")

    def check(self) -> None:
        matching.check_matchable(self.statement_entry)

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        found = matching.candidates(self.statement_entry).items()
        choices = [(due.reference, f"{due}: {amount}") for due, amount in found]
        self.fields["reference"].widget = forms.Select(choices=[("", "Choose"), *choices])

    def run(self, data: Json) -> Done:
        matching.match(self.user, self.statement_entry, data["reference"], data["amount"])
        return self.onward("The entry is matched.")


class DismissEntry(OnEntry):
    """For money that settles nothing here, such as a bank charge or a payment that you have sent
    back. The entry stays on record, and can be restored."""

    route = "statement-entries/<statement_entry>/dismiss/"
    heading = "Dismiss"
    reason = Line()

    def check(self) -> None:
        matching.check_waiting(self.statement_entry)

    def run(self, data: Json) -> Done:
        matching.dismiss(self.user, self.statement_entry, data["reason"])
        return self.onward("The entry is dismissed.")


class RestoreEntry(OnEntry):
    """It waits to be matched again."""

    route = "statement-entries/<statement_entry>/restore/"
    heading = "Restore"

    def check(self) -> None:
        matching.check_dismissed(self.statement_entry)

    def run(self, data: Json) -> None:
        matching.restore(self.user, self.statement_entry)


class UnmatchEntry(OnEntry):
    """The payments that it settled are reversed, and it waits again. A second person approves."""

    route = "statement-entries/<statement_entry>/unmatch/"
    heading = "Undo the match"
    reason = Line()

    def check(self) -> None:
        unmatching.check_matched(self.statement_entry)

    def run(self, data: Json) -> Approval:
        return propose(self.user, unmatching.Unmatch(self.statement_entry, data["reason"]))


class AcceptReversal(OnEntry):
    """The bank has taken back or returned an earlier entry. What that one settled is owed again. A
    second person approves."""

    route = "statement-entries/<statement_entry>/reversal/"
    heading = "Accept as a reversal"
    original = Pick(
        lambda door: unmatching.reversible_by(door.statement_entry), by="pk", label="It reverses"
    )

    def check(self) -> None:
        unmatching.check_reversal(self.statement_entry)

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        field: Any = self.fields["original"]
        field.label_from_instance = lambda e: f"Entry {e.pk}: {e}, {(e.reference or e.text)[:60]}"

    def defaults(self) -> Json:
        entry = self.statement_entry
        alike = (e for e in unmatching.reversible_by(entry) if entry.as_read.is_about(e.as_read))
        return {"original": next((each.pk for each in alike), None)}

    def run(self, data: Json) -> Approval:
        return propose(self.user, unmatching.AcceptReversal(self.statement_entry, data["original"]))
