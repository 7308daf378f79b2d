"""Taking in a bank statement: each booked entry once, matched where there is no doubt."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import fields

from dmp.books.models import Book
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.events.services.publishing import publish
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load
from dmp.tables.layout import Row
from waterfall.models import StatementEntry
from waterfall.rules.bank_accounts import compact
from waterfall.rules.entries import DATES_APART, Entry, sift
from waterfall.services import matching

State = StatementEntry.State
NAMED = 3
WORDS = [each.name for each in fields(Entry) if each.type is str]


def take_in(load: Load) -> None:
    """The caller holds the book's lock."""
    book, left_out = load.book, Counter[str]()
    statements = _read(load, left_out)
    if load.problems or load.table.problems:
        return
    ids = [pk for entries in statements for pk in _store_new(load, entries)]
    if known := sum(map(len, statements)) - len(ids):
        left_out["that an earlier statement had"] = known
    # A total may have been itemised by a later statement of the same file.
    new = list(book.statement_entries.filter(pk__in=ids, state=State.WAITING).order_by("pk"))
    reversals = [each.as_read for each in new if each.reversal]
    lines = {entry: _match(load, entry, reversals) for entry in new}
    load.changes += [lines[each] for each in sorted(new, key=lambda e: e.state != State.WAITING)]
    load.remarks += _summary(book, new)
    load.remarks += [f"Left out {counted(n, 'entry', 'entries')} {w}." for w, n in left_out.items()]
    publish(book, "statement_entry.waiting", [e for e in new if e.state == State.WAITING])


def _own_accounts(book: Book) -> set[str]:
    """Earlier ones too: money may still arrive there."""
    known = book.settlement_details.filter(member=None)
    return {compact(a) for each in known for a in (each.account.identifier, *each.other_accounts)}


def _read(load: Load, left_out: Counter[str]) -> list[list[Entry]]:
    book, own = load.book, _own_accounts(load.book)
    if load.table.lacks("reference") and load.table.lacks("text"):
        raise Invalid.at("reference", "this column is missing, and so is text; one is needed")
    statements: dict[str, list[Entry]] = defaultdict(list)

    def add(row: Row) -> None:
        account = compact(row["own_account"])
        if row["status"] != "booked":
            left_out["that the bank has not booked yet"] += 1
        elif own and account and account not in own:
            left_out[f"of account {account}, which is not in the CCP's settlement details"] += 1
        elif not row["amount"]:
            left_out["of no amount"] += 1
        elif row["date"] is None:
            raise row.refuse("date", "is required for a booked entry")
        else:
            amount = money_at("amount", row["amount"], row["currency"] or book.currency)
            words = {name: row.get(name, account) for name in WORDS}
            entry = Entry(row["date"], amount, reversal=row["reversal"], **words)
            statements[row.get("statement", "")].append(entry)

    load.each(add)
    if not own and any(each.account for entries in statements.values() for each in entries):
        load.remarks.append("The CCP has no settlement details, so the account is not checked.")
    return list(statements.values())


def _store_new(load: Load, entries: list[Entry]) -> list[int]:
    book, days = load.book, [each.day for each in entries]
    near = book.statement_entries.filter(
        day__range=(min(days) - DATES_APART, max(days) + DATES_APART)
    )
    known = {each.as_read: each for each in near.order_by("pk")}
    sifted = sift(entries, list(known))
    new = sifted.new
    if sifted.unproven:
        load.remarks.append(_unproven(sifted.unproven))
    for total in sifted.itemised:
        stored = known[total]
        if stored.matches.exists() or stored.state == State.REVERSED:
            new = [each for each in new if not each.shares_an_id(total)]
        else:
            stored.state, stored.note = State.ITEMISED, ""
            stored.save()
            text = f"{stored} is replaced by its transactions."
            load.changes.append(ChangeCode.ENTRY_ITEMISED.says(text))
    made = StatementEntry.objects.bulk_create(_record_of(book, each) for each in new)
    return [each.pk for each in made]


def _unproven(entries: list[Entry]) -> str:
    named = [f"{e.amount} on {e.day} ({(e.reference or e.text)[:40]})" for e in entries[:NAMED]]
    return (
        f"Taken as known by day, amount and text alone: {counted(len(entries), 'entry', 'entries')}"
        f", such as {'; '.join(named)}. No bank reference shows that it is the same payment. If it "
        "is a second one, import a statement that lists both."
    )


def _record_of(book: Book, entry: Entry) -> StatementEntry:
    return StatementEntry(
        book=book,
        day=entry.day,
        minor=entry.amount.minor,
        currency=entry.amount.currency,
        reversal=entry.reversal,
        **{name: getattr(entry, name) for name in WORDS},
    )


def _match(load: Load, entry: StatementEntry, reversals: list[Entry]) -> str:
    try:
        if any(each.undoes(entry.as_read) for each in reversals):
            raise Refused("The same file also has its reversal.")
        settled = matching.match_by_reference(load.by, entry)
    except Refused as refusal:
        entry.note = str(refusal)
        entry.save()
        said = " ".join(filter(None, [entry.counterparty, entry.reference or entry.text]))[:80]
        text = f"Waits: {entry}{f' ({said})' if said else ''}. {refusal}"
        return ChangeCode.ENTRY_WAITS.says(text)
    parts = (f"{'settles' if due.open else 'confirms the payment of'} {due}" for due in settled)
    return ChangeCode.ENTRY_MATCHED.says(f"{entry} {' and '.join(parts)}.")


def _summary(book: Book, new: list[StatementEntry]) -> Iterator[str]:
    if early := sum(each.day > book.today() for each in new):
        yield f"Dated after today, so check the file: {counted(early, 'entry', 'entries')}."
    matched = [each for each in new if each.state == State.MATCHED]
    if matched:
        received, paid = (
            Money.total((abs(e.amount) for e in matched if e.minor * sign > 0), book.currency)
            for sign in (1, -1)
        )
        count = counted(len(matched), "entry", "entries")
        yield f"Matched: {count}, with {received} received and {paid} paid."
    if waiting := len(new) - len(matched):
        yield f"Waiting for a person, under Payments: {counted(waiting, 'entry', 'entries')}."
