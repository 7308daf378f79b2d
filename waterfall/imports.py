from collections import defaultdict
from datetime import date

from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load, file_kind, find
from dmp.ledger.services import balances
from dmp.market.imports import DATE
from dmp.members import funds
from dmp.members.imports import AMOUNT, FUND, MEMBER, by_code, fund_of
from dmp.tables.layout import Column, Row, Type, optional, plain
from waterfall import access
from waterfall.models import OwnResource, StressResult
from waterfall.rules import statement_layout
from waterfall.rules.bank_accounts import BankAccount
from waterfall.rules.sources import USUAL_RESOURCES
from waterfall.services import bank_statements
from waterfall.services.settlement_details import ChangeDetails
from waterfall.services.sizing import keep_sizing
from waterfall.services.stress_rows import store_ahead

BATCH = 50_000


def _usual_spelling(name: str) -> str:
    return next((each for each in USUAL_RESOURCES if plain(each) == plain(name)), name)


@file_kind(
    "own_resources",
    [Column("source", example="dedicated", check=_usual_spelling), AMOUNT, FUND],
    four_eyes=True,
)
def own_resources(load: Load) -> None:
    """The CCP's own money in the waterfall: `dedicated`, `second_dedicated`, `further_dedicated`,
    `equity`, and any further resource that the rulebook's layers name. With several funds, each
    has its own."""
    codes = funds.names(load.book)
    known = access.resource_names(load.book)
    spellings = {plain(name): name for name in known}

    def add(row: Row) -> None:
        typed = row["source"]
        if (source := typed if typed in known else spellings.get(plain(typed))) is None:
            raise row.refuse(
                "source",
                f"{typed!r} is not one of {', '.join(known)}. A further resource needs a layer in "
                "the rulebook first",
            )
        key = {"book": load.book, "source": source, "fund": fund_of(row, codes)}
        load.save(row, OwnResource, key, amount=row["amount"])

    load.each(add)
    left = balances(load.book)
    for each in load.book.own_resources.order_by("pk"):
        held = load.book.from_minor(left[each.held_in()[1]])
        if held < (due := load.book.from_minor(access.committed(each))):
            text = (
                f"{each}: defaults leave {held} of {due}. A file does not "
                "restore the rest; refill it on the fund's page."
            )
            load.changes.append(ChangeCode.NOT_REFILLED.says(text))


@file_kind(
    "stress",
    [
        DATE,
        Column("scenario", example="equities down"),
        MEMBER,
        Column("account", example="HOUSE"),
        Column("kind", example="proprietary", choices=("proprietary", "client", "non_clearing")),
        Column("loss", Type.DECIMAL, "50000000.00"),
        Column("margin", Type.DECIMAL, "10000000.00", minimum=0),
        FUND,
    ],
)
def stress(load: Load) -> None:
    """Stress losses and margins by day, scenario and account. They size the default fund. With
    several funds, each row is for one fund's groups."""
    book, codes = load.book, funds.names(load.book)
    firms = dict(load.book.members.clearing().values_list("code", "pk"))
    key = ["date", "scenario", "member_id", "account", "fund"]
    batch: list[tuple[object, ...]] = []
    # One bit per account in each day's scenario: a quarter has millions of rows.
    bits: dict[tuple[int, str, str], int] = {}
    seen: dict[tuple[date, str], int] = defaultdict(int)

    def store() -> None:
        load.staged.insert(StressResult, [*key, "kind", "risk"], batch, unique=key)
        batch.clear()

    def add(row: Row) -> None:
        member, fund = find(row, "member", firms), fund_of(row, codes)
        when = (row["date"], row["scenario"])
        bit = 1 << bits.setdefault((member, row["account"], fund), len(bits))
        if seen[when] & bit:
            raise row.refuse(
                "account", "repeats an earlier row's date, scenario, member and account"
            )
        seen[when] |= bit
        risk = book.exact("loss", row["loss"]) - book.exact("margin", row["margin"])
        batch.append((*when, member, row["account"], fund, row["kind"], risk.minor))
        if len(batch) >= BATCH:
            store()

    load.each(add)
    store()
    load.stores(len(load.table), "stress results")
    load.staged.first(lambda: store_ahead(load.staged))
    load.staged.then(lambda: keep_sizing(book))


ACCOUNT_COLUMNS = [
    Column("holder", Type.TEXT, "Alder Example Bank", aliases=("account holder", "name")),
    optional("iban", example="DE89370400440532013000"),
    optional("number", aliases=("account number",)),
    optional("bic", example="EXAMDEFF", aliases=("swift", "swift code")),
    optional("clearing_system"),
    optional("bank_code", aliases=("routing number", "sort code")),
    optional("town", Type.TEXT, aliases=("city",)),
    optional("country"),
]


@file_kind("settlement_details", [MEMBER, *ACCOUNT_COLUMNS], four_eyes=True)
def settlement_details(load: Load) -> None:
    """The bank account into which the CCP pays each member: an IBAN, or an account number with
    its bank's BIC or code. A row replaces all of a member's details."""
    firms = by_code(load.book.members.all())

    def change(row: Row) -> None:
        load.once(row, "member")
        account = BankAccount(**{each.name: row[each.name] or "" for each in ACCOUNT_COLUMNS})
        step = ChangeDetails(load.book, find(row, "member", firms), account)
        if not step.changes_nothing():
            said, *further = step.in_full()
            load.changes.append(ChangeCode.UPDATE.says(said, row=row.number))
            load.changes += [ChangeCode.CONSEQUENCE.says(each, row=row.number) for each in further]
            step.execute(load.by)

    load.each(change)


@file_kind("bank_statement", statement_layout.SIGNED, statement_layout.TWO_SIDED)
def bank_statement(load: Load) -> None:
    """A statement of the CCP's bank account: camt.053, camt.054, or a table in which money that
    came in is positive. An entry with the reference and amount of something owed settles it. The
    rest waits under Payments."""
    bank_statements.take_in(load)
