"""What the CCP owes goes into one payment file, and into another only once that one is void."""

import hashlib
import secrets
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.references import references_in
from dmp.core.words import counted
from dmp.users.models import User
from waterfall.access import dues, settlement
from waterfall.access.dues import Due
from waterfall.models import Call, Disbursement, Instruction, PaymentFile, SettlementDetails
from waterfall.rules.pain001 import CreditTransfer, pain001
from waterfall.services import calls, case_payouts
from waterfall.services.settlement_details import predate_default

State = Instruction.State


def _not_payable(due: Due) -> str:
    """Why the debt itself must not be paid now. Empty if it may."""
    debt = due.debt
    if isinstance(debt, Disbursement) and debt.call and debt.call.returned > debt.call.paid:
        return "It returns a payment that has been reversed."
    try:
        if isinstance(debt, Call):
            calls.check_owed(debt)
        elif isinstance(debt, Disbursement):
            case_payouts.check_still_due(debt)
    except Refused as refusal:
        return str(refusal)
    return ""


def _due_of(instruction: Instruction) -> Due:
    due = dues.find(instruction.member.book, references_in(instruction.reference)[0])
    assert due is not None
    return due


def outdated(instruction: Instruction) -> str:
    """Why the bank should no longer carry it out. Empty if it should, or has."""
    if instruction.state != State.ISSUED:
        return ""
    book, due = instruction.member.book, _due_of(instruction)
    if due.cancelled or (due.open and due.overtaken):
        return "It is no longer owed."
    if not due.open:
        return ""
    if due.open != instruction.amount:
        return f"What is owed is now {due.open}."
    for used, whose in ((instruction.creditor, due.member), (instruction.file.debtor, None)):
        now = settlement.details_of(book, whose)
        if now is None or now.account != used.account:
            return f"The account of {whose.code if whose else 'the CCP'} has changed."
        if predate_default(now):
            return f"{due.member.code} has been declared in default."
    return _not_payable(due)


def to_stop(book: Book) -> list[tuple[Instruction, str]]:
    return [(each, why) for each in settlement.issued(book) if (why := outdated(each))]


@dataclass(frozen=True)
class Payable:
    due: Due
    creditor: SettlementDetails | None
    instruction: Instruction | None
    # Why it cannot go into a file.
    held: str

    @property
    def is_ready(self) -> bool:
        return not (self.held or self.instruction)


def payables(book: Book) -> list[Payable]:
    everything = dues.open_dues(book)
    current = book.settlement_details.filter(replaced_at=None).select_related("member")
    accounts = {each.member_id: each for each in current}
    issued = {each.reference: each for each in settlement.issued(book)}
    in_doubt = dict(_in_doubt(book, everything))
    found = []
    for due in (each for each in everything if not each.incoming):
        creditor, instruction = accounts.get(due.member.pk), issued.get(due.reference)
        held = _not_payable(due) or _no_account(creditor) or in_doubt.get(due.member.pk, "")
        found.append(Payable(due, creditor, instruction, "" if instruction else held))
    return found


def _no_account(details: SettlementDetails | None) -> str:
    if details is None:
        return "The member has no settlement details."
    if predate_default(details):
        return "Its settlement details are older than its default. Have them approved again."
    return ""


def _in_doubt(book: Book, everything: list[Due]) -> Iterator[tuple[int, str]]:
    """Members that may have had the same money under another reference, or outside a file."""
    for due in everything:
        if due.incoming and isinstance(due.debt, Disbursement):
            yield due.member.pk, f"The member has first to pay back {due.reference}."
    for entry in settlement.waiting(book).filter(minor__lt=0, reversal=False):
        for quoted in entry.as_read.quoted:
            if (named := dues.find(book, quoted)) and not named.incoming:
                yield named.member.pk, f"A debit that quotes {quoted} waits to be matched."
    for each, _ in to_stop(book):
        yield each.member_id, f"{each.reference} is out of date, and may be paid. Void it first."


def check_issuing(book: Book) -> tuple[SettlementDetails, list[Payable]]:
    if (debtor := settlement.details_of(book, None)) is None:
        raise Refused("Enter the CCP's own settlement details first.")
    found = payables(book)
    if ready := [each for each in found if each.is_ready]:
        return debtor, ready
    if held := next((each for each in found if each.held), None):
        raise Refused(f"No payment is ready. {held.due} is held: {held.held}")
    raise Refused("All that is owed is in a file already." if found else "The CCP owes nothing.")


def issue(by: User, book: Book, references: Collection[str] = ()) -> PaymentFile:
    """Of everything that is ready, or of these references."""
    with writing(book):
        debtor, ready = check_issuing(book)
        if missing := sorted(set(references) - {each.due.reference for each in ready}):
            raise Invalid.at("references", f"Not ready to be paid: {', '.join(missing)}.")
        chosen = [each for each in ready if not references or each.due.reference in references]
        lines = [_instruction(book, each) for each in chosen]
        file = _write(by, book, debtor, lines)
        for each in lines:
            each.file = file
        Instruction.objects.bulk_create(lines)
        total = Money.total((each.amount for each in lines), book.currency)
        text = (
            f"Issued {file}: {counted(len(lines), 'transfer')}, {total} (SHA-256 {file.checksum})."
        )
        record(book, by, "payment_file.issued", text, about=file)
        return file


def _instruction(book: Book, payable: Payable) -> Instruction:
    due = payable.due
    assert payable.creditor and due.due_on
    return Instruction(
        reference=due.reference,
        purpose=due.purpose,
        member=due.member,
        creditor=payable.creditor,
        minor=due.open.minor,
        execute_on=book.calendar.on_or_after(max(due.due_on, book.today())),
    )


def _write(
    by: User, book: Book, debtor: SettlementDetails, lines: list[Instruction]
) -> PaymentFile:
    # Not a running number: a restored database would use one again, and the bank refuse it.
    sender = "DRILL" if book.is_drill else "CCP"
    id = f"{sender}-{book.today():%Y%m%d}-{secrets.token_hex(5).upper()}"
    transfers = [
        CreditTransfer(e.reference, e.amount, e.creditor.account, e.execute_on) for e in lines
    ]
    now = book.now()
    content = pain001(id, book.local(now), debtor.account, transfers, drill=book.is_drill)
    return book.payment_files.create(
        message_id=id,
        debtor=debtor,
        issued_by=by,
        issued_at=now,
        content=content.decode(),
        checksum=hashlib.sha256(content).hexdigest(),
    )


def check_sendable(file: PaymentFile) -> None:
    for each in file.instructions.select_related("member__book", "creditor"):
        if each.state in (State.VOID, State.RETURNED):
            raise Refused(f"This file must not be sent: {each.reference} is {each.state}.")
        if why := outdated(each):
            raise Refused(f"This file must not be sent. {each.reference}: {why}")
        if each.state == State.ISSUED and not _due_of(each).open:
            raise Refused(f"This file must not be sent now: {each.reference} is recorded as paid.")


def content_of(file: PaymentFile) -> bytes:
    """The same bytes each time, so that the bank knows a second copy by its message id."""
    check_sendable(file)
    return file.content.encode()


def check_voidable(file: PaymentFile) -> list[Instruction]:
    if not (lines := list(file.instructions.filter(state=State.ISSUED))):
        raise Refused("Every transfer in this file is paid or void.")
    return lines


@dataclass
class Void(Proposal):
    kind = "void_payment_file"
    file: PaymentFile
    reason: str
    # Empty for all that the bank has not paid.
    references: list[str] = field(default_factory=list)

    def title(self) -> str:
        return f"Void transfers: {self.file}"

    def _lines(self) -> list[Instruction]:
        lines = check_voidable(self.file)
        if missing := sorted(set(self.references) - {each.reference for each in lines}):
            raise Invalid.at("references", f"Not open in this file: {', '.join(missing)}.")
        return [each for each in lines if not self.references or each.reference in self.references]

    def describe(self) -> list[str]:
        return [
            "Approve only if the bank never had these transfers, or has confirmed that it will not "
            "make them. What is still owed can then go into a new file.",
            f"Reason: {self.reason}",
            *(f"Void: {each}." for each in self._lines()),
        ]

    def background(self) -> list[str]:
        debits = settlement.waiting(self.file.book).filter(minor__lt=0)
        return [f"{each} is not matched. It may be these transfers." for each in debits]

    def execute(self, by: User) -> PaymentFile:
        lines = self._lines()
        own = self.file.instructions.filter(pk__in=[each.pk for each in lines])
        own.update(state=State.VOID, void_reason=self.reason)
        text = f"Voided in {self.file}: {'; '.join(map(str, lines))}. {self.reason}"
        record(self.file.book, by, "payment_file.voided", text, about=self.file)
        return self.file
