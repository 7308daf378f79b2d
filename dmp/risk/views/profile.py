"""The trader's tables for any set of positions."""

from collections.abc import Iterator

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.risk.rules.contracts import Contracts, Positions
from dmp.risk.rules.profile import greeks_by_expiry, price_volatility_grid, tenor_ladder
from dmp.web.blocks import Block, Table
from dmp.web.values import Badge, key_of


def profile_blocks(
    book: Book, contracts: Contracts, positions: Positions, when: str = ""
) -> Iterator[Block]:
    """`when`, such as "after the hedge", tells several sets on one page apart."""

    def title(name: str, unit: str) -> str:
        named = f"{name} {when}".strip()
        return f"{key_of(named)}|{named}: {unit}, in {book.currency}"

    if options := list(filter(contracts.is_option, positions.quantities)):
        rows = _grid_rows(
            contracts, positions, [id for id in options if id not in contracts.revalued]
        )
        yield Table(title("Price and volatility", "profit if every underlying moves alike"), rows)
        units = "for 1% of price, a point of volatility and a day"
        yield Table(title("Greeks by expiry", units), _greek_rows(contracts, positions))
    if rows := _ladder_rows(contracts, positions):
        yield Table(title("Tenors and curves", "profit on a rise of a basis point"), rows)


def volatility_heading(size: float) -> str:
    """In words, since a column's key drops a sign."""
    if not size:
        return "Volatility unchanged"
    return f"Volatility {'up' if size > 0 else 'down'} {abs(100 * size):g}"


def _grid_rows(contracts: Contracts, positions: Positions, unrevalued: list[int]) -> list[Json]:
    grid = price_volatility_grid(contracts, positions)
    columns = [volatility_heading(size) for size in grid.volatility_moves]
    missed = sum(contracts.listed[id].delta is None for id in unrevalued)
    counts = {"treated as linear": len(unrevalued) - missed, "left out": missed}
    badges = [Badge(f"{counted(n, 'option')} {how}", "bad") for how, n in counts.items() if n]
    futures = (contracts.listed[id] for id in contracts.listed.keys() & positions.quantities.keys())
    if unpriced := sum(not each.is_option and each.delta is None for each in futures):
        badges.append(Badge(f"{counted(unpriced, 'position')} without a price left out", "bad"))
    return [
        {"Price": f"{size:+.0%}" if size else "Unchanged"}
        | dict(zip(columns, map(round, row), strict=True))
        | ({"Limits": badges} if badges else {})
        for size, row in zip(grid.price_moves, grid.profits.tolist(), strict=True)
    ]


def _greek_rows(contracts: Contracts, positions: Positions) -> list[Json]:
    greeks = greeks_by_expiry(contracts, positions)
    lines = [(each.underlying, each.expiry, [each]) for each in greeks]
    return [
        {"Underlying": underlying, "Expiry": expiry}
        | {
            name: round(sum(getattr(each, name.lower()) for each in parts))
            for name in ("Delta", "Gamma", "Vega", "Theta")
        }
        | {"Limits": _not_revalued(sum(each.linear_options for each in parts))}
        for underlying, expiry, parts in [*lines, ("Total", None, greeks)]
    ]


def _not_revalued(count: int) -> Badge | None:
    return Badge(f"{counted(count, 'option')} not revalued", "bad") if count else None


def _ladder_rows(contracts: Contracts, positions: Positions) -> list[Json]:
    ladder = tenor_ladder(contracts, positions)
    if not ladder.tenors:
        return []
    lines = [*((tenor, [tenor]) for tenor in ladder.tenors), ("Total", ladder.tenors)]
    return [
        {"Tenor": name}
        | {
            curve: round(sum(ladder.values.get((tenor, curve), 0) for tenor in tenors))
            for curve in ladder.curves
        }
        for name, tenors in lines
    ]
