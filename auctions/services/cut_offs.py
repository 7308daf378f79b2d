"""What each cut-off of a closed auction would cost, and how deep the case's loss would then go."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Protocol

from auctions.calculations import rules_named_in
from auctions.models import Auction
from auctions.rules.cut_offs import Sale, in_steps, possible_sales, sale_in
from auctions.rules.result import AuctionResult
from auctions.rules.shares import Shares, case_shares
from auctions.rules.terms import NO_CUT, Cut
from auctions.services import cuts, hedging, penalties
from dmp.cases.models import Case
from dmp.cases.registries import Estimate, LayerName, waterfall_estimate
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.registry import Slot
from dmp.market import quotes

# By member and group.
CaseShares = Mapping[str, Mapping[str, Shares]]
Chosen = Mapping[Auction, Cut]


class WaterfallOutlook(Protocol):
    def estimate(self, further: Mapping[str, Money], shares: CaseShares) -> Estimate: ...


waterfall_outlook: Slot[Callable[[Case], WaterfallOutlook]] = Slot()


@dataclass(frozen=True)
class CutOff:
    sale: Sale
    # In the auction's currency. Negative if the sale beats mid-market.
    cost: Money
    # In the fund's currency. None where no margin is known.
    risk_left: Money | None
    fines: Money
    juniorised: int
    layer_of: Callable[[Sale], LayerName] | None = field(repr=False, compare=False)
    # The result that `fines` and `juniorised` total. None where an outage excuses everyone.
    judged: AuctionResult | None = field(default=None, repr=False, compare=False)

    @property
    def reaches(self) -> LayerName | None:
        """Worked out when it is shown. None if the case's loss cannot be estimated yet."""
        with suppress(Refused):
            return self.layer_of(self.sale) if self.layer_of else None
        return None

    @property
    def deepest_layer(self) -> str | None:
        return layer.title if (layer := self.reaches) else None


class _AsAwarded:
    """A case with every closed auction counted as awarded, whole unless a cut is chosen."""

    def __init__(self, case: Case, chosen: Chosen) -> None:
        self.case, self.chosen = case, chosen
        self.outlook = waterfall_outlook.provider(case)
        self.rates = quotes.rates(case.book)
        self.rounds = penalties.judged_rounds(case)

    def further(self, without: Auction | None = None) -> dict[str, Money]:
        found: dict[str, Money] = defaultdict(lambda: self.case.book.money(0))
        closed = Auction.objects.filter(portfolio__case=self.case, state=Auction.State.CLOSED)
        # These copies have already read their results.
        read = {each: each for each in (*self.rounds, *self.chosen)}
        for each in (read.get(each, each) for each in closed if each != without):
            result = cuts.if_cut(each, self.chosen.get(each, NO_CUT)).result
            if result.sold:
                premium = cuts.premium_on(each, result.sold, result.proceeds, self.rates)
                found[str(each.portfolio)] += premium
        return found

    def shares(self, also: Chosen) -> CaseShares:
        stopped = {
            each: replace(self.rounds[each], stored=cuts.if_cut(each, cut))
            for each, cut in {**self.chosen, **also}.items()
            if each in self.rounds
        }
        return case_shares((self.rounds | stopped).values())


def estimate(case: Case, chosen: Chosen) -> Estimate:
    """With no cut chosen, this is the overview's estimate."""
    if all(cut == NO_CUT for cut in chosen.values()):
        return waterfall_estimate.provider(case, {})
    awarded = _AsAwarded(case, chosen)
    return awarded.outlook.estimate(awarded.further(), awarded.shares({}))


def cut_offs(auction: Auction, chosen: Chosen | None = None) -> list[CutOff]:
    """Most units first; none if nothing can be sold. A cut chosen for this auction is among them,
    and those chosen for others count toward the deepest layer."""
    return _Review(auction, chosen or {}).cut_offs()


@dataclass
class _Review:
    auction: Auction
    chosen: Chosen

    def cut_offs(self) -> list[CutOff]:
        if not self.sales:
            return []
        layer_of = None
        with suppress(Refused):
            layer_of = self.layers()
        return [self.cut_off(sale, layer_of) for sale in self.sales]

    @cached_property
    def sales(self) -> list[Sale]:
        terms, cut = self.auction.stored.terms, self.chosen.get(self.auction, NO_CUT)
        found = possible_sales(terms, rules_named_in(terms))
        if found and cut != NO_CUT:
            own = sale_in(terms, cuts.if_cut(self.auction, cut).result, cut)
            others = (each for each in found if replace(each, cut=cut) != own)
            found = sorted([*others, own], key=lambda each: -each.sold)
        return found

    def judged_like(self, sale: Sale) -> Cut:
        """A cut with the same penalties. They depend at most on whether units stay unsold, so two
        results serve for every cut-off."""
        sells_out = not self.auction.outcome.unsold
        by_unsold = self.auction.mechanism.penalises_only_if_unsold
        return Cut(units=0) if by_unsold and sells_out and self.unsold(sale) else NO_CUT

    def unsold(self, sale: Sale) -> int:
        return self.auction.units - sale.sold

    def cut_off(self, sale: Sale, layer_of: Callable[[Sale], LayerName] | None) -> CutOff:
        auction = self.auction
        excused = auction.outage and not sale.sold
        fines, juniorised = self.penalties[self.judged_like(sale)]
        return CutOff(
            sale=sale,
            cost=auction.at_mid(sale.sold) - sale.proceeds,
            risk_left=self.risk_left(sale),
            fines=auction.money("0") if excused else fines,
            juniorised=0 if excused else juniorised,
            layer_of=layer_of,
            judged=None if excused else cuts.if_cut(auction, self.judged_like(sale)).result,
        )

    @cached_property
    def penalties(self) -> dict[Cut, tuple[Money, int]]:
        alike = set(map(self.judged_like, self.sales))
        results = {cut: cuts.if_cut(self.auction, cut).result for cut in alike}
        return {cut: (own.fines, own.juniorised) for cut, own in results.items()}

    @cached_property
    def margins(self) -> tuple[Fraction, Fraction]:
        """With nothing sold, and with everything."""
        if plan := self.auction.hedge:
            try:
                effect = hedging.effect(plan)
            except Refused:
                return Fraction(0), Fraction(0)
            return effect.margin_before.fraction, effect.margin_after.fraction
        return Fraction(self.auction.portfolio_margin), Fraction(0)

    def risk_left(self, sale: Sale) -> Money | None:
        """Units are identical, so their margin is in proportion. A hedge's is interpolated."""
        before, after = self.margins
        left = Fraction(self.unsold(sale), self.auction.units)
        margin = Money.rounded(after + (before - after) * left, self.auction.book.currency)
        return margin if before else None

    def layers(self) -> Callable[[Sale], LayerName]:
        """Under the same penalties a larger loss never ends in an earlier layer, so the waterfall
        is run only where the layer changes."""
        auction = self.auction
        awarded = _AsAwarded(auction.case, self.chosen)
        others, group = awarded.further(without=auction), str(auction.portfolio)
        rates = awarded.rates
        premiums = {e: cuts.premium_on(auction, e.sold, e.proceeds, rates) for e in self.sales}
        known: dict[Cut, CaseShares] = {}

        def layer(sale: Sale) -> LayerName:
            cut = sale.cut if auction.mechanism.rewards_wins else self.judged_like(sale)
            if cut not in known:
                known[cut] = awarded.shares({auction: cut})
            further = {**others, group: others[group] + premiums[sale]}
            return awarded.outlook.estimate(further, known[cut]).reaches

        alike = defaultdict(list)
        for sale in sorted(self.sales, key=lambda sale: premiums[sale].minor):
            alike[self.judged_like(sale)].append(sale)
        finders = {cut: in_steps(sales, layer) for cut, sales in alike.items()}
        return lambda sale: finders[self.judged_like(sale)](sale)
