"""A valuation, as the blocks that several pages show."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

from collateral.models import Valuation
from collateral.rules.result import HoldingValue, LimitBreach, PoolValue
from collateral.services.cover import MarginCover, by_account
from collateral.services.valuing import margin_requirements
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.money import Exact, Money, to_decimal
from dmp.core.words import counted
from dmp.members import funds
from dmp.members.models import Member
from dmp.members.requirements import AddOn, margin_add_ons
from dmp.web.blocks import Block, Note, Table, Working
from dmp.web.values import Badge, Percent, text

COVERED = Badge("Covered", "good")
SHORT = Badge("Short", "bad")
NOT_KNOWN = Badge("Not known", "bad")
GAPS_SHOWN = 5

Holdings = Mapping[str, HoldingValue]


def amount(book: Book, value: str | Decimal | None) -> Money | Badge:
    return NOT_KNOWN if value is None else book.money(value)


def known(value: Money | None) -> Money | Badge:
    return NOT_KNOWN if value is None else value


def _figure(number: Exact | None, places: int = 6) -> Decimal | None:
    return None if number is None else to_decimal(number, places)


def remarks(valued: HoldingValue) -> list[str]:
    said = [*valued.reasons, *valued.missing, *valued.warnings]
    if unchecked := ", ".join(valued.unchecked).replace("_", " "):
        said.append(f"Not checked, for want of data: {unchecked}")
    return said


def holdings_table(valued: Holdings) -> Table:
    return Table(
        "Holdings",
        (
            {
                "Holding": id,
                "Quantity": _figure(each.quantity),
                "Eligible": each.eligible,
                "Market value": known(each.market_value),
                "Haircut": Percent(each.haircut.share) if each.haircut else None,
                "Decided by": decided_by(each),
                "Value": known(each.value),
                "Remarks": remarks(each),
            }
            for id, each in valued.items()
        ),
        empty="No collateral is on record.",
    )


def decided_by(valued: HoldingValue) -> str:
    if (haircut := valued.haircut) is None:
        return ""
    return ", plus ".join(
        filter(None, [haircut.decided_by, "currency" if haircut.currency else ""])
    )


def bonds_table(valued: Holdings) -> Table:
    return Table(
        "Bonds",
        (
            {
                "Holding": id,
                "Clean price": _figure(each.price),
                "Accrued per 100": _figure(each.figures.accrued),
                "Yield": Percent(each.figures.bond_yield),
                "Modified duration": _figure(each.figures.modified_duration, 4),
            }
            for id, each in valued.items()
            if each.figures
        ),
    )


def cover_table(firm: Member, valued: Holdings) -> Table:
    def row(cover: MarginCover) -> Json:
        state = SHORT if cover.shortfall.minor > 0 else COVERED
        return {
            "Account": cover.account,
            "State": None if cover.unvalued else state,
            "Margin collateral": NOT_KNOWN if cover.unvalued else cover.collateral,
            "Margin requirement": cover.margin,
            "Surplus": NOT_KNOWN if cover.unvalued else -cover.shortfall,
        }

    covers = by_account(firm, margin_requirements(firm), valued.values())
    return Table("Margin cover", map(row, covers))


def add_ons_table(book: Book, added: Iterable[AddOn]) -> Table:
    return Table(
        "Margin under stricter measures",
        added,
        {
            "Account": "account.label",
            **funds.column(book),
            "Usual margin": "margin",
            "Added": "amount",
            "Required": lambda each: each.margin + each.amount,
            "Basis": "basis",
        },
    )


def breaches_table(breaches: Iterable[LimitBreach]) -> Table:
    return Table(
        "Limit breaches",
        (
            {
                "Pool": each.pool,
                "Limit on": f"{each.kind.replace('_', ' ')} {each.key}",
                "Amount": each.amount,
                "Limit": each.limit,
                "Excess": each.excess,
                "Cash that cures it": each.cure_cash,
                "How": "In place of these bonds"
                if each.by_substitution
                else "As a further deposit",
            }
            for each in breaches
        ),
    )


def gaps_note(gaps: list[str]) -> Iterator[Note]:
    if gaps:
        more = f"; and {len(gaps) - GAPS_SHOWN:,} more" if len(gaps) > GAPS_SHOWN else ""
        yield Note(f"Missing or stale: {'; '.join(gaps[:GAPS_SHOWN])}{more}.", "bad")


def left_out(valued: Holdings) -> int:
    return sum(each.value is None for each in valued.values())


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


def pool_blocks(firm: Member, pool: PoolValue) -> Iterator[Block]:
    if count := left_out(pool.holdings):
        yield Note(
            f"The value leaves out {counted(count, 'holding')} that cannot be valued.", "bad"
        )
    yield from gaps_note(pool.gaps)
    yield cover_table(firm, pool.holdings)
    if added := margin_add_ons.provider(firm.book, firm):
        yield add_ons_table(firm.book, added)
    yield breaches_table(pool.breaches)
    yield holdings_table(pool.holdings)
    yield bonds_table(pool.holdings)
    yield Working(pool.working)
