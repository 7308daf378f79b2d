"""An entry of a bank statement settles what is owed, by itself or on a person's word."""

from decimal import Decimal

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.references import Reference, references_in
from dmp.users.models import User
from waterfall.access import dues, settlement
from waterfall.access.dues import Due
from waterfall.models import Call, Disbursement, Instruction, Match, Payment, StatementEntry
from waterfall.services import calls, disbursements, recoveries

State = StatementEntry.State


def check_waiting(entry: StatementEntry) -> None:
    if entry.state != State.WAITING:
        raise Refused(f"This entry is {entry.state}.")


def check_matchable(entry: StatementEntry) -> None:
    check_waiting(entry)
    if entry.currency != entry.book.currency:
        raise Refused(
            f"It is in {entry.currency}, and all that is owed is in {entry.book.currency}."
        )
    if entry.reversal:
        raise Refused("The bank has reversed or returned a payment.")


def _named(book: Book, entry: StatementEntry, reference: Reference) -> Due:
    if (due := dues.find(book, reference)) is None:
        if reference.drill != book.is_drill:
            raise Refused(f"{reference} belongs to {'a drill' if reference.drill else 'the CCP'}.")
        raise Refused(f"Nothing is owed under {reference}.")
    if due.incoming != (entry.minor > 0):
        raise Refused(f"{due} is paid {'to' if due.incoming else 'by'} the CCP, and this is not.")
    if due.cancelled:
        raise Refused(f"{due} was withdrawn.")
    return due


def _keyed_in(due: Due) -> list[Payment]:
    """Recorded by hand, and on no statement yet."""
    if isinstance(due.debt, Disbursement):
        return []
    return list(due.debt.payments.standing().filter(match=None).order_by("pk"))


def _expected(due: Due) -> Money:
    """What the bank has yet to show: what is open, or else what was recorded by hand."""
    debt, money = due.debt, due.member.book.from_minor
    if due.open:
        return due.open
    if isinstance(debt, Disbursement):
        return money(0 if Match.objects.filter(disbursement=debt).exists() else abs(debt.minor))
    return money(sum(each.minor for each in _keyed_in(due)))


def _whole_file(entry: StatementEntry) -> list[Reference]:
    """For a debit that names a payment file: its open transfers, or those of one of its days."""
    said = f"{entry.reference} {entry.text}".upper()
    issued = settlement.issued(entry.book) if entry.minor < 0 else ()
    lines = [each for each in issued if each.file.message_id in said]
    days = sorted({each.execute_on for each in lines})
    for own in (lines, *([each for each in lines if each.execute_on == day] for day in days)):
        if sum(each.minor for each in own) == -entry.minor:
            return references_in(" ".join(each.reference for each in own))
    return []


def match_by_reference(by: User | None, entry: StatementEntry) -> list[Due]:
    """Only what leaves no doubt. Otherwise it raises Refused, and has changed nothing."""
    book = entry.book
    with writing(book):
        check_matchable(entry)
        if not (quoted := entry.as_read.quoted or _whole_file(entry)):
            raise Refused("It quotes no reference of ours.")
        named = [_named(book, entry, each) for each in quoted]
        amounts = [_expected(due) for due in named]
        for due, amount in zip(named, amounts, strict=True):
            _check_unambiguous(entry, due, amount)
        if (owed := Money.total(amounts, book.currency)) != abs(entry.amount):
            raise Refused(f"{owed} is owed under {', '.join(map(str, named))}.")
        for due, amount in zip(named, amounts, strict=True):
            _settle(by, entry, due, amount)
        _close(entry)
        return named


def _check_unambiguous(entry: StatementEntry, due: Due, amount: Money) -> None:
    if not amount:
        raise Refused(f"{due} is paid already.")
    if due.open and due.overtaken:
        raise Refused(f"{due} is no longer collected or paid, since its member is in default.")
    if due.open and any(each.minor == abs(entry.minor) for each in _keyed_in(due)):
        raise Refused(f"The same amount was recorded by hand for {due}. This may be that payment.")
    earlier = Match.objects.filter(reference=due.reference, entry__day=entry.day)
    if earlier.filter(entry__minor=entry.minor).exists():
        raise Refused(f"An entry of the same day and amount paid {due}. This may be the same.")


def candidates(entry: StatementEntry) -> dict[Due, Money]:
    """What a person could match it to, with the amount expected. The likeliest come first."""
    quoted = set(map(str, entry.as_read.quoted))
    own = (due for due in dues.unconfirmed(entry.book) if due.incoming == (entry.minor > 0))
    found = [(due, amount) for due in own if (amount := _expected(due))]
    left = entry.unmatched
    return dict(sorted(found, key=lambda each: (each[0].reference not in quoted, each[1] != left)))


def match(by: User, entry: StatementEntry, reference: str, amount: Decimal | None = None) -> None:
    """On a person's word. By default as much as is open of both. Any rest goes on waiting."""
    book = entry.book
    with writing(book, entry):
        check_matchable(entry)
        if len(quoted := references_in(reference)) != 1:
            raise Invalid.at("reference", f"{reference!r} is not one of our references.")
        due = _named(book, entry, quoted[0])
        if entry.matches.filter(reference=due.reference).exists():
            raise Refused(f"This entry is matched to {due} already.")
        if not (most := min(_expected(due), entry.unmatched)):
            raise Refused(f"{due} is paid already.")
        part = most if amount is None else book.exact("amount", amount)
        if not 0 < part.minor <= most.minor:
            raise Invalid.at("amount", f"It must be above 0, and at most {most}.")
        _settle(by, entry, due, part)
        _close(entry)


def _settle(by: User | None, entry: StatementEntry, due: Due, amount: Money) -> None:
    debt, reference = due.debt, due.reference
    if isinstance(debt, Disbursement) and amount != _expected(due):
        raise Refused(f"{due} can be settled only in full, with {_expected(due)}.")
    if isinstance(debt, Disbursement):
        if due.open:
            disbursements.settle(by, debt, "it is on the bank's statement.")
        entry.matches.create(reference=reference, minor=amount.minor, disbursement=debt)
    else:
        if not due.open:
            paid = _confirmed(due, amount)
        elif isinstance(debt, Call):
            paid = [calls.receive(by, debt, amount.amount)]
        else:
            paid = [recoveries.collect(by, debt, amount.amount)]
        for each in paid:
            entry.matches.create(reference=reference, minor=each.minor, payment=each)
    if not due.incoming:
        _mark_instructions(entry, reference, amount)
    text = f"{entry} (entry {entry.pk}) settles {amount} of {due}."
    record(entry.book, by, "statement_entry.matched", text, about=entry)


def _confirmed(due: Due, amount: Money) -> list[Payment]:
    """The payments, recorded by hand, that this amount is."""
    keyed = _keyed_in(due)
    if amount == _expected(due):
        return keyed
    if alike := [each for each in keyed if each.amount == amount]:
        return alike[:1]
    raise Refused(f"{due} is paid already, and no payment of {amount} was recorded for it.")


def _mark_instructions(entry: StatementEntry, reference: str, amount: Money) -> None:
    """Also one that the entry quotes, where a person has matched it to what replaced that."""
    issued = settlement.issued(entry.book)
    replaced = set(map(str, entry.as_read.quoted)) if len(entry.as_read.quoted) == 1 else set()
    own = issued.filter(reference=reference, minor=amount.minor)
    made = issued.filter(reference__in=replaced, minor=-entry.minor) or own
    for each in made:
        each.state, each.entry = Instruction.State.PAID, entry
        each.save()


def _close(entry: StatementEntry) -> None:
    entry.refresh_from_db()
    if left := entry.unmatched:
        entry.note = f"{left} of it is not matched."
    else:
        entry.state, entry.note = State.MATCHED, ""
    entry.save()


def dismiss(by: User, entry: StatementEntry, reason: str) -> None:
    """For what is no business of the default fund, or is dealt with elsewhere."""
    with writing(entry.book, entry):
        check_waiting(entry)
        entry.state, entry.note = State.DISMISSED, reason
        entry.save()
        text = f"Dismissed {entry.unmatched} of entry {entry.pk} ({entry}): {reason}"
        record(entry.book, by, "statement_entry.dismissed", text, about=entry)


def check_dismissed(entry: StatementEntry) -> None:
    if entry.state != State.DISMISSED:
        raise Refused(f"This entry is {entry.state}.")


def restore(by: User, entry: StatementEntry) -> None:
    with writing(entry.book, entry):
        check_dismissed(entry)
        entry.state, entry.note = State.WAITING, f"It had been dismissed: {entry.note}"
        entry.save()
        record(
            entry.book,
            by,
            "statement_entry.restored",
            f"Entry {entry.pk} ({entry}) waits again.",
            about=entry,
        )
