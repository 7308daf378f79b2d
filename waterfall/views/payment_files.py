"""What is owed through the bank, and the files that pay the CCP's side of it."""

from collections.abc import Iterator
from typing import Any

from django.http import HttpResponse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.files.kinds import file_kinds
from dmp.files.views.uploads import ImportFile
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import STAFF, Download, Operation, Page, Subject, subjects
from dmp.web.exports import attachment
from dmp.web.fields import Line, PickMany
from dmp.web.layout import Headline, Headlines, Tabs
from dmp.web.values import Badge, Button, Link
from waterfall.access import dues, settlement
from waterfall.access.dues import Due
from waterfall.models import Call, Disbursement, Instruction, PaymentFile
from waterfall.services import case_payouts, payment_files
from waterfall.services.case_payouts import Unreleased
from waterfall.services.payment_files import Payable
from waterfall.views.calls import CollectInvoice, RecordPayment
from waterfall.views.disbursements import SettleDisbursement, by_hand_table
from waterfall.views.settlement_details import ChangeOwnDetails, FirmPayments
from waterfall.views.statement_entries import StatementEntries

subjects.add("payment_file", Subject(settlement.payment_files))


def _state(payable: Payable) -> Any:
    if line := payable.instruction:
        return Link(f"In file {line.file.message_id}", line.file.get_absolute_url())
    return [Badge("Held", "bad"), payable.held] if payable.held else Badge("Ready", "good")


class Payments(Page):
    route = "books/<book>/payments/"
    heading = "What is owed"
    tab = ("payments", 0)
    menu = ("Payments", 45)

    def blocks(self) -> Iterator[Block]:
        book = self.book
        incoming = [each for each in dues.open_dues(book) if each.incoming]
        outgoing = payment_files.payables(book)
        for line, why in payment_files.to_stop(book):
            yield Note(f"Stop {line} at the bank, then void it in {line.file}. {why}", "bad")
        unreleased = list(case_payouts.unreleased(book))
        yield self.headlines(incoming, outgoing, unreleased)
        yield Buttons(
            self.button(ImportFile, "Import a bank statement", kind=file_kinds["bank_statement"]),
            self.button(IssuePaymentFile),
            None if settlement.details_of(book, None) else self.button(ChangeOwnDetails),
        )
        states = {each.due.reference: _state(each) for each in outgoing}
        to_pay = [each.due for each in outgoing]
        state = {"State": lambda due: states[due.reference]}
        tabs = {
            f"pay|To pay ({len(to_pay):,})": self.table("The CCP owes", to_pay, state),
            f"collect|To collect ({len(incoming):,})": self.table("Members owe", incoming, {}),
        }
        yield Tabs(tabs if to_pay else dict(reversed(tabs.items())))
        if unreleased:
            columns: Json = {
                "To": lambda each: Link(each.member.code, FirmPayments.url(firm=each.member)),
                "For": lambda each: Link(each.purpose, each.url),
                "Amount": "amount",
            }
            yield Table("Owed in a case, and not yet released", unreleased, columns)
        if by_hand := dues.transferred_by_hand(book):
            yield by_hand_table(self, by_hand)

    def headlines(
        self, incoming: list[Due], outgoing: list[Payable], unreleased: list[Unreleased]
    ) -> Headlines:
        def total(label: str, own: list[Due], tone: str = "plain") -> Headline:
            amount = Money.total((each.open for each in own), self.book.currency)
            return Headline(label, amount, counted(len(own), "payment"), tone if own else "plain")

        waiting = settlement.waiting(self.book).count()
        in_cases = Money.total((each.amount for each in unreleased), self.book.currency)
        held = [each.due for each in outgoing if each.held]
        return Headlines(
            total("To collect", incoming),
            total("Ready to pay", [each.due for each in outgoing if each.is_ready], "next"),
            total("In a file, not yet paid", [each.due for each in outgoing if each.instruction]),
            total("Held", held, "bad") if held else None,
            Headline("Not yet released", in_cases, "owed in cases") if unreleased else None,
            Headline(
                "Statement entries",
                waiting,
                "waiting for a person",
                "warn" if waiting else "plain",
                StatementEntries.url(book=self.book),
            ),
        )

    def table(self, title: str, rows: list[Due], further: Json) -> Table:
        columns: Json = {
            "Reference": "reference",
            "Member": lambda due: Link(due.member.code, FirmPayments.url(firm=due.member)),
            "For": "purpose",
            "Amount": "open",
            "Value date": "due_on",
        }
        return Table(title, rows, columns | further | {"Action": self.action}, empty="Nothing.")

    def action(self, due: Due) -> Button | None:
        debt = due.debt
        if isinstance(debt, Call):
            url = RecordPayment.url(call=debt)
        elif isinstance(debt, Disbursement):
            url = SettleDisbursement.url(disbursement=debt)
        else:
            url = CollectInvoice.url(penalty=debt)
        return Button("Record by hand", url) if self.user.manages_defaults else None


class PaymentFiles(Page):
    route = "books/<book>/payment-files/"
    heading = "Payment files"
    tab = ("payments", 10)

    def blocks(self) -> Iterator[Block]:
        def transfers(file: PaymentFile) -> list[str]:
            states = [each.get_state_display() for each in file.instructions.all()]
            return [f"{state}: {states.count(state):,}" for state in dict.fromkeys(states)]

        yield Buttons(self.button(IssuePaymentFile))
        files = settlement.payment_files(self.user).filter(book=self.book)
        yield Table(
            "Payment files",
            files.prefetch_related("instructions"),
            {
                "File": lambda file: Link(file.message_id, file.get_absolute_url()),
                "Total": "total",
                "Transfers": transfers,
                "Issued": "issued_at",
                "By": "issued_by",
            },
            search=["message_id"],
        )


class IssuePaymentFile(Operation):
    """These transfers go into one pain.001 file, for you to send to the bank. They go into no other
    file unless two people void them."""

    route = "books/<book>/payment-files/issue/"
    heading = "Issue a payment file"

    def check(self) -> None:
        payment_files.check_issuing(self.book)

    def ready(self) -> list[Payable]:
        return [each for each in payment_files.payables(self.book) if each.is_ready]

    def stored(self) -> Json:
        return {e.due.reference: f"{e.due.open} to {e.creditor}" for e in self.ready()}

    def blocks(self) -> Iterator[Block]:
        ready = self.ready()
        total = Money.total((each.due.open for each in ready), self.book.currency)
        debtor = settlement.details_of(self.book, None)
        yield Headlines(Headline("The CCP pays", total, f"from {debtor}"))
        columns = {
            "Reference": "due.reference",
            "For": "due.purpose",
            "Amount": "due.open",
            "To": "creditor",
        }
        yield Table("Transfers", ready, columns, on_form=True)

    def run(self, data: Json) -> PaymentFile:
        return payment_files.issue(self.user, self.book)


class PaymentFilePage(Page):
    route = "payment-files/<payment_file>/"
    heading = "A payment file"
    payment_file: PaymentFile

    def title(self) -> str:
        return str(self.payment_file)

    def blocks(self) -> Iterator[Block]:
        file = self.payment_file
        yield self.advice()
        yield Headlines(Headline("Total", file.total, f"from {file.debtor}"))
        yield Buttons(self.button(DownloadPaymentFile), self.button(VoidPaymentFile))
        yield Table(
            "Transfers",
            file.instructions.select_related("member__book", "creditor", "entry"),
            {
                "Reference": "reference",
                "For": "purpose",
                "Amount": "amount",
                "To": "creditor",
                "On": "execute_on",
                "State": "get_state_display",
                "Because": lambda line: (
                    line.entry or line.void_reason or payment_files.outdated(line)
                ),
            },
            search=["reference", "purpose"],
        )
        yield Facts({"Issued": file.issued_at, "By": file.issued_by, "SHA-256": file.checksum})

    def advice(self) -> Note:
        try:
            payment_files.check_sendable(self.payment_file)
        except Refused as refusal:
            return Note(str(refusal), "bad")
        if not self.payment_file.instructions.filter(state=Instruction.State.ISSUED).exists():
            return Note("The bank has paid every transfer. Do not send this file again.", "good")
        if self.book.is_drill:
            return Note("A drill's file names no real account, so no bank can carry it out.")
        return Note("Send this file to the bank once. Each download is the same file.", "next")


class DownloadPaymentFile(Download):
    route = "payment-files/<payment_file>/content/"
    heading = "Download the pain.001"
    who = STAFF
    payment_file: PaymentFile

    def check(self) -> None:
        payment_files.check_sendable(self.payment_file)

    def file(self) -> HttpResponse:
        content = payment_files.content_of(self.payment_file)
        return attachment(self.book, self.payment_file.message_id, "xml", content)


class VoidPaymentFile(Operation):
    """Only for transfers that the bank never had, or has confirmed that it will not make. A second
    person approves. What is still owed can then go into a new file."""

    route = "payment-files/<payment_file>/void/"
    heading = "Void transfers"
    payment_file: PaymentFile
    references = PickMany(
        lambda door: door.payment_file.instructions.filter(state=Instruction.State.ISSUED),
        by="reference",
        required=False,
        label="Only these",
        help_text="Choose none to void all that the bank has not paid.",
    )
    reason = Line()

    def check(self) -> None:
        payment_files.check_voidable(self.payment_file)

    def run(self, data: Json) -> Approval:
        chosen = [each.reference for each in data["references"]]
        return propose(self.user, payment_files.Void(self.payment_file, data["reason"], chosen))
