"""A drill's CCP of fictional members, in the likeness of a disclosed fund."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.parameters import Parameter
from dmp.core.prorata import pro_rata
from dmp.rulebooks import services as rulebooks
from dmp.rulebooks.rules.files import with_parameters
from drills.models import Drill
from drills.rules import market
from drills.rules.disclosures import layers
from drills.rules.disclosures.likeness import Firm, Likeness, likeness_of
from drills.rules.scenario import Default, Scenario, historical_shocks
from drills.world import firms, markets
from drills.world.defaulters import Defaulter
from drills.world.defaulting_firm import COVER
from drills.world.feed import feed, feed_in_parts
from waterfall.rulebooks import SECTION as WATERFALL

EQUITY_GROUP = "PEQ01"
# By the first word of a portfolio.
GROUPS = {
    "equity": EQUITY_GROUP,
    "fx": "PFX01",
    "swaps": "PFI01",
    "bonds": "PBN01",
    "repo": "PBN01",
    "cash": "CASH",
}
# In this shock, members lose the disclosed stress losses.
STRESS = "2020-03"
LONGEST_HOLDING = 30
NOTE = "From the disclosure's own capital and commitments."


class RankedFirm(NamedTuple):
    rank: int
    firm: Firm


def groups_of(plan: Default) -> set[str]:
    return {GROUPS[each.split()[0]] for each in plan.portfolios}


def loses_as_disclosed(plan: Default) -> bool:
    """Whether its book is the futures position that gives its disclosed stress loss."""
    is_plain = plan.risk == "directional" and plan.size == 1 and not plan.margin
    return is_plain and plan.portfolios == ["equity"]


@dataclass(frozen=True)
class Seating:
    """The scenario's defaulters are the largest members, in its order."""

    scenario: Scenario

    @cached_property
    def defaulters(self) -> list[Default]:
        return self.scenario.defaults[: self.scenario.ccp.seated_defaulters]

    @cached_property
    def ccp(self) -> Likeness:
        assert self.scenario.ccp.figures
        return likeness_of(self.scenario.ccp.figures, len(self.defaulters))

    @cached_property
    def survivors(self) -> list[str]:
        return [name.upper() for name in firms.names(len(self.ccp.firms) - len(self.defaulters))]

    @cached_property
    def seats(self) -> dict[str, RankedFirm]:
        codes = [*(each.name for each in self.defaulters), *self.survivors]
        return {code: RankedFirm(rank, self.ccp.firms[rank]) for rank, code in enumerate(codes)}

    @cached_property
    def groups(self) -> list[str]:
        return sorted({EQUITY_GROUP}.union(*map(groups_of, self.defaulters)))

    def futures(self, contract: markets.Contract) -> dict[str, int]:
        """By member, a matched book. The two largest lose if equities move as in the scenario."""
        per_contract = contract.risk * -historical_shocks()[STRESS]["EQUITY"]
        apart = {each.name for each in self.defaulters if not loses_as_disclosed(each)}
        losing: dict[str, int] = {}
        gaining: dict[str, int] = {}
        for code, (rank, firm) in self.seats.items():
            loss = float((firm.margin + self.ccp.stress_loss(rank)).amount)
            loses = rank < max(2, len(self.defaulters)) or sum(losing.values()) < sum(
                gaining.values()
            )
            if code not in apart:
                (losing if loses else gaining)[code] = max(round(loss / per_contract), 1)
        moves = self.scenario.market.moves_in(self.ccp.fund.currency)
        sign = -1 if market.move_of("EQUITY", moves) > 0 else 1
        held = losing | pro_rata(-sum(losing.values()), gaining)
        return {code: sign * quantity for code, quantity in held.items()}


def adopt_rules(book: Book, seating: Seating) -> None:
    classes = rulebooks.in_force(book, AUCTIONS).classes_given()
    changes = layers.waterfall_changes(seating.ccp, rulebooks.in_force(book, WATERFALL), classes)
    parameters = {
        name: Parameter(value=value, basis="assumed", note=NOTE) for name, value in changes.items()
    }
    text = with_parameters(rulebooks.text(book, WATERFALL), parameters)
    rulebooks.store(book, book.process_rulebook, {WATERFALL.name: text})


def add_groups(book: Book, seating: Seating) -> None:
    markets.add_groups(book, only=seating.groups)
    if 0 < (days := seating.ccp.fund.holding_days or 0) <= LONGEST_HOLDING:
        book.groups.update(holding_days=days)


def add_members(drill: Drill, seating: Seating) -> None:
    book, survivors = drill.book, seating.survivors
    # Each stands alone, since disclosed losses already count a member's affiliates.
    rows = (each | {"corporate_group": ""} for each in firms.member_rows(len(survivors)))
    feed_in_parts(book, "members", rows)
    labels = {each.code: each.trading_account().label for each in book.members.clearing()}
    margins = [row for code in survivors for row in _margins(book, seating, code, labels[code])]
    firms.record_business(book, margins, book.today(), drill.dice("firms"))
    own = {code: seating.seats[code].firm for code in survivors}
    paid = ({"member": code, "amount": each.contribution.amount} for code, each in own.items())
    feed_in_parts(book, "contributions", paid)
    pledged = (
        {"account": labels[code], "asset": book.currency, "quantity": each.margin.amount}
        for code, each in own.items()
        if each.margin
    )
    feed_in_parts(book, "collateral", pledged)
    resources = layers.own_resources(seating.ccp).items()
    feed(book, "own_resources", ({"source": name, "amount": v.amount} for name, v in resources))


def _margins(book: Book, seating: Seating, code: str, label: str) -> Iterator[Json]:
    """In equal parts, by group and by currency of swaps."""
    curves = markets.home_of(book).curves
    places = [(g, c) for g in seating.groups for c in (curves if g == GROUPS["swaps"] else [""])]
    parts = pro_rata(seating.seats[code].firm.margin.minor, dict.fromkeys(places, 1))
    for (group, cluster), part in parts.items():
        amount = Money(part, book.currency).amount
        yield {"member": code, "group": group, "cluster": cluster, "amount": amount, "label": label}


def add_positions(book: Book, seating: Seating) -> None:
    future = markets.contracts(markets.home_of(book)).near
    held = seating.futures(future)
    members = book.members.filter(code__in=seating.survivors)
    rows = (future.row(book.today(), m.trading_account().label, held[m.code]) for m in members)
    feed(book, "positions", rows)


@dataclass
class DisclosedDefaulter(Defaulter):
    """It has its seat's margin and contribution. One that is added later has no seat."""

    seating: Seating = field(kw_only=True)

    def __post_init__(self) -> None:
        self.seat = self.seating.seats.get(self.plan.name)
        self.is_calibrated = bool(self.seat) and loses_as_disclosed(self.plan)
        if missing := groups_of(self.plan) - {*self.seating.groups}:
            cause = f"this CCP has no group {', '.join(sorted(missing))}"
            raise Invalid.at("portfolios", cause)
        self.firm = self.seat.firm if self.seat else self.seating.ccp.firms[0]
        if not self.plan.margin:
            margin = max(self.firm.margin.amount * self.plan.size, Decimal(1))
            self.plan = self.plan.model_copy(update={"margin": margin})
        super().__post_init__()

    def equity(self) -> None:
        if not self.is_calibrated:
            return super().equity()
        future = self.contracts.near
        quantity = self.seating.futures(future)[self.code]
        feed(self.book, "positions", [future.row(self.start, self.house, quantity)])
        self.margins[self.house, EQUITY_GROUP, ""] = float(self.plan.margin or 0)

    def pledged(self, account: str, worth: float) -> list[Json]:
        """Cash for exactly its margin, since disclosed losses are those beyond margin."""
        return [{"account": account, "asset": self.book.currency, "quantity": round(worth / COVER)}]

    def contribution(self, fund: str, margin: float) -> float:
        return float(self.firm.contribution.amount)
