"""When auctions fail: tear-up, allocation in whole trades, and gains haircutting."""

import heapq
from collections.abc import Mapping
from typing import NamedTuple

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Id, Json, NonNegative, Number, Whole
from dmp.core.money import Exact
from dmp.core.prorata import pro_rata
from waterfall.rules.values import Amount, Result, monies


class TearUpDocument(CalculationDocument):
    position: Whole
    accounts: dict[Id, Whole]


class GainsHaircutDocument(CalculationDocument):
    shortfall: NonNegative
    gains: dict[Id, Number]


class TearUpResult(Result):
    torn_up: dict[str, int]
    remaining: int
    working: list[str]


class GainsHaircutResult(Result):
    haircuts: dict[str, Amount]
    uncovered: Amount
    working: list[str]


class Haircut(NamedTuple):
    """Of one cash-settled group."""

    terms: GainsHaircutDocument
    result: GainsHaircutResult


def tear_up_contracts(terms: TearUpDocument) -> TearUpResult:
    opposite = {
        id: abs(held) if held * terms.position < 0 else 0 for id, held in terms.accounts.items()
    }
    available = sum(opposite.values())
    contracts = min(abs(terms.position), available)
    return TearUpResult(
        torn_up=pro_rata(contracts, opposite),
        remaining=abs(terms.position) - contracts,
        working=[
            f"{contracts:,} of the defaulter's {abs(terms.position):,} contracts are torn up, pro "
            f"rata to opposite positions of {available:,}."
        ],
    )


def cut_gains(terms: GainsHaircutDocument) -> GainsHaircutResult:
    gains = {id: max(terms.minor(f"gains.{id}", gain), 0) for id, gain in terms.gains.items()}
    shortfall = terms.minor("shortfall", terms.shortfall)
    owed = sum(gains.values())
    taken = min(shortfall, owed)
    return GainsHaircutResult(
        haircuts=monies(terms, pro_rata(taken, gains)),
        uncovered=terms.money(shortfall - taken),
        working=[f"{terms.money(taken)} is taken pro rata from gains of {terms.money(owed)}."],
    )


def allocate_whole_trades(sizes: Mapping[str, int], keys: Mapping[str, Exact]) -> dict[str, str]:
    """Largest trade first, each to the member furthest below its share of the total size."""
    shares = pro_rata(sum(sizes.values()), keys)
    ahead = sorted((-share, member) for member, share in shares.items() if keys[member])
    takers = {}
    for trade in sorted(sizes, key=lambda trade: (-sizes[trade], trade)):
        lead, takers[trade] = ahead[0]
        heapq.heapreplace(ahead, (lead + sizes[trade], takers[trade]))
    return takers


def tear_up(terms: TearUpDocument) -> Json:
    return tear_up_contracts(terms).as_json()


def gains_haircut(terms: GainsHaircutDocument) -> Json:
    return cut_gains(terms).as_json()
