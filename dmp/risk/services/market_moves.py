"""What a move of the market would add to a case's loss."""

from dataclasses import dataclass
from decimal import Decimal

from dmp.cases.models import Case
from dmp.core import limits
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market.rules import curve_point
from dmp.risk.rules.contracts import is_volatility
from dmp.risk.rules.coverage import some_of
from dmp.risk.rules.market_move import MarketMove, following_rates, names_of, profit_under
from dmp.risk.rules.simulation import factors_of
from dmp.risk.services.contracts import contracts_of
from dmp.risk.services.positions import open_positions


@dataclass(frozen=True)
class MoveEffect:
    losses: dict[str, Money]  # by group
    # The move, the method of each figure, and what each misses.
    words: list[str]


def effect_of_move(case: Case, move: MarketMove) -> MoveEffect:
    """On the positions that are still open."""
    losses, words = {}, [f"The market moves: {', '.join(move.in_words())}"]
    known: set[str] = set()
    prices: set[str] = set()
    for portfolio in case.groups.still_open():
        held = open_positions(portfolio)
        contracts = contracts_of(case.book, held.quantities, purposes=())
        factors = factors_of(contracts, [held])
        known.update(name for factor in factors for name in names_of(factor))
        in_points = contracts.volatilities
        prices.update(f for f in factors if not (curve_point(f) or is_volatility(f, in_points)))
        profit, coverage = profit_under(move, contracts, held)
        if factors:
            losses[str(portfolio)] = loss = case.book.money(Decimal(-profit))
            if abs(loss.minor) >= limits.LARGEST_WHOLE:
                raise Invalid.at("", "The loss under this move is too large to work with.")
            words.append(f"Method in {portfolio}: {coverage.method.lower()}")
        if move.prices and (unmoved := following_rates(contracts, held)):
            words.append(
                f"{portfolio}: the move of prices leaves out what follows rates: "
                f"{some_of(unmoved)}. Move the rates too."
            )
        if coverage.bare:
            bare = counted(coverage.bare, "position")
            words.append(f"{portfolio}: the move leaves out {bare} with no sensitivities.")
        words += [f"{portfolio}: {gap}" for gap in coverage.method_gaps()]
    if not losses:
        raise Invalid.at("", "No open position has sensitivities or an underlying to move it by.")
    for name, size in move.named.items():
        if name not in known:
            raise Invalid.at("factor_moves", f"No open position depends on {name!r}.")
        if name in prices and size < -100:
            raise Invalid.at("factor_moves", f"{name} cannot fall by more than 100%.")
    return MoveEffect(losses, words)
