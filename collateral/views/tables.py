"""A valuation, as the blocks that several pages show."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from collateral.models import Valuation
from collateral.services.pools import known_sum, margin_requirements
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.money import Money, to_decimal
from dmp.core.words import counted
from dmp.members.models import Member
from dmp.web.blocks import Block, Note, Table, Working
from dmp.web.values import Badge, Percent, text

COVERED = Badge("Covered", "good")
SHORT = Badge("Short", "bad")
GAPS_SHOWN = 5


def amount(book: Book, value: str | Decimal | None) -> Money | Badge:
    return Badge("Not known", "bad") if value is None else book.money(value)


def _figure(text: str | None, places: int = 6) -> Decimal | None:
    return None if text is None else to_decimal(Decimal(text), places)


def remarks(valued: Json) -> list[str]:
    said = [each for kind in ("reasons", "missing", "warnings") for each in valued.get(kind, ())]
    if unchecked := valued.get("unchecked"):
        said.append(f"Not checked, for want of data: {', '.join(unchecked).replace('_', ' ')}")
    return said


def holdings_table(book: Book, valued: dict[str, Json]) -> Table:
    return Table(
        "Holdings",
        (
            {
                "Holding": id,
                "Quantity": _figure(each.get("quantity")),
                "Eligible": each["eligible"],
                "Market value": amount(book, each["market_value"]),
                "Haircut": Percent(each["haircut"]) if "haircut" in each else None,
                "Decided by": decided_by(each),
                "Value": amount(book, each["value"]),
                "Remarks": remarks(each),
            }
            for id, each in valued.items()
        ),
        empty="No collateral is on record.",
    )


def decided_by(valued: Json) -> str:
    mismatch = Decimal(valued.get("haircut_parts", {}).get("currency", 0))
    return ", plus ".join(filter(None, [valued.get("decided_by"), "currency" if mismatch else ""]))


def bonds_table(valued: dict[str, Json]) -> Table:
    return Table(
        "Bonds",
        (
            {
                "Holding": id,
                "Clean price": _figure(each.get("price")),
                "Accrued per 100": _figure(each["accrued"]),
                "Yield": Percent(each["yield"]),
                "Modified duration": _figure(each["modified_duration"], 4),
            }
            for id, each in valued.items()
            if "yield" in each
        ),
    )


def cover_table(firm: Member, valued: dict[str, Json]) -> Table:
    """By account, because a client's collateral covers only its own margin."""
    required = margin_requirements(firm)
    values = defaultdict(list)
    for each in valued.values():
        if each["purpose"] == "margin":
            values[each["account"]].append(each["value"])

    def row(account: str) -> Json:
        value = known_sum(values[account])
        margin = required.get(account, Decimal(0))
        return {
            "Account": account,
            "State": None if value is None else COVERED if value >= margin else SHORT,
            "Margin collateral": amount(firm.book, value),
            "Margin requirement": firm.book.money(margin),
            "Surplus": amount(firm.book, None if value is None else value - margin),
        }

    return Table("Margin cover", map(row, sorted({*required, *values})))


def breaches_table(book: Book, breaches: list[Json]) -> Table:
    return Table(
        "Limit breaches",
        (
            {
                "Pool": each["pool"],
                "Limit on": f"{each['kind'].replace('_', ' ')} {each['key']}",
                **{
                    name.capitalize(): book.money(each[name])
                    for name in ("amount", "limit", "excess")
                },
                "Cash that cures it": book.money(each["cure_cash"]),
                "How": "In place of these bonds"
                if each["cure"] == "substitute"
                else "As a further deposit",
            }
            for each in breaches
        ),
    )


def gaps_note(gaps: list[str]) -> Iterator[Note]:
    if gaps:
        more = f"; and {len(gaps) - GAPS_SHOWN:,} more" if len(gaps) > GAPS_SHOWN else ""
        yield Note(f"Missing or stale: {'; '.join(gaps[:GAPS_SHOWN])}{more}.", "bad")


def left_out(valued: dict[str, Json]) -> int:
    return sum(each["value"] is None for each in valued.values())


def origin(valuation: Valuation) -> list[str]:
    """What a reader must know of a record that was not made on its own day."""
    said = []
    if valuation.holdings_on and valuation.holdings_on != valuation.date:
        said.append(
            f"This day had no record, so these are the holdings of {text(valuation.holdings_on)} "
            f"at the prices of {text(valuation.date)}."
        )
    if valuation.revalued_on:
        said.append(f"The recorded holdings were valued again on {text(valuation.revalued_on)}.")
        if valuation.margin_requirement is None:
            said.append("The limit breaches are as first recorded.")
    return said


def report_blocks(firm: Member, report: Json) -> Iterator[Block]:
    valued = report["holdings"]
    if count := left_out(valued):
        yield Note(
            f"The value leaves out {counted(count, 'holding')} that cannot be valued.", "bad"
        )
    yield from gaps_note(report["missing"])
    yield cover_table(firm, valued)
    yield breaches_table(firm.book, report["breaches"])
    yield holdings_table(firm.book, valued)
    yield bonds_table(valued)
    yield Working(report["working"])
