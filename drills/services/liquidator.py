"""How simulated staff close out one group. Each step is chosen from the group's present state."""

from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any

from auctions.models import Auction, HedgePlan, rules_of
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import HEDGE, SALE
from auctions.rules.parameters import Product
from auctions.services import (
    awarding,
    hedging,
    participants,
    penalties,
    products,
    reserves,
    rounds,
    sales,
    setup,
)
from auctions.services.valuation import Figures
from dmp.approvals.proposals import Proposal
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.loss import Exposure
from dmp.cases.services import losses
from dmp.committees import access as seats
from dmp.committees import services as committees
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Member
from dmp.risk import services as risk
from dmp.store.locks import let_bidders_in
from drills.services import limits
from drills.services.desk import Desk
from waterfall.services.cash_settlement import CashSettlement
from waterfall.services.last_resort import mandatory_auctions
from waterfall.services.swap_allocation import AllocateSwaps, AssignHedge, assigned_hedge
from waterfall.services.tear_up import TearUp

State = Auction.State
TYPES_IN = {"listed": Instrument.LISTED, "bond": (Instrument.Type.BOND,)}
LISTED_UNITS, BOND_UNITS, HEDGE_UNITS, SWAP_UNITS = 50, 20, 10, 100
# The maximum spread and the bond risk parameter, as a share of one unit's margin.
SPREAD_OF_MARGIN = Decimal("0.2")
NO_MARKET = "The simulated market offered none."


@dataclass
class Liquidator:
    desk: Desk
    portfolio: CaseGroup

    def __post_init__(self) -> None:
        self.by = self.desk.manager
        self.people = self.desk.drill.scenario.participants.people

    def step(self) -> bool:
        """Takes the next step. False if there is nothing to do but wait."""
        under_way = list(self.portfolio.auctions.under_way())
        if due := [each for each in under_way if each.state != State.OPEN]:
            (self.open if due[0].state == State.DRAFT else self.decide)(due[0])
            return True
        if under_way or self.waits_for_another_default():
            return False
        if not (held := cases.exposures(self.portfolio)):
            self.close()
        elif (
            not self.portfolio.meetings.exists()
            and seats.filled_seats(self.portfolio.group).exists()
        ):
            self.hear_committee()
        elif swaps := [each for each in held if each.type in Instrument.OTC]:
            self.swaps(swaps[0].cluster, products.products_in(swaps[:1])[0])
        else:
            by_type = {"bond": self.bond, "repo": self.repo, "equity": self.equity}
            by_type.get(held[0].type, self.listed)(held[0])
        return True

    def waits_for_another_default(self) -> bool:
        """A last resort may end the whole group, so not while it is auctioned or ported there."""
        own, group = self.portfolio, self.portfolio.group_id
        if len(self.desk.drill.scenario.defaults) == 1:
            return False
        latest = own.auctions.liquidations().exclude(state=State.CANCELLED).last()
        if latest is None or (latest.state == State.AWARDED and not latest.outcome.unsold):
            return False
        others = CaseGroup.objects.filter(group=group).exclude(pk=own.pk)
        return others.filter(auctions__state__in=Auction.UNDER_WAY).exists() or any(
            cases.awaiting_porting(each.case).filter(instrument__group=group) for each in others
        )

    def terms(self, format: str, **more: Any) -> setup.Terms:
        own_dice = self.desk.drill.dice("direction", setup.next_number(self.portfolio))
        return setup.Terms(format=format, dice=own_dice, **asdict(self.desk.timing()), **more)

    def rounds(self, format: str, cluster: str | None = None) -> list[Auction]:
        held = self.portfolio.auctions.filter(format=format).exclude(state=State.CANCELLED)
        return list(held if cluster is None else held.filter(cluster=cluster))

    def auctions(self, product: Product, cluster: str | None = None) -> list[Auction]:
        held = self.portfolio.auctions.filter(product=product).exclude(state=State.CANCELLED)
        return list(held if cluster is None else held.filter(cluster=cluster))

    def auction(self, product: Product, units: int, cluster: str = "", **advised: Decimal) -> None:
        """Sets one up, in the format that the rulebook names first."""
        format = products.usual_format(self.portfolio, product)
        units = units if format.divisible else 1
        amounts = {
            each.key: advised[each.key]
            if each.key in advised
            else self.allowance(units, product, cluster)
            for each in format.announced
        }
        terms = self.terms(
            format.name,
            product=product,
            cluster=cluster,
            units=units,
            more=amounts,
            **{key: amount for key, amount in amounts.items() if key in FIXED_PRICES},
        )
        setup.set_up(self.by, self.portfolio, terms)

    def allowance(self, units: int, product: Product = "listed", cluster: str = "") -> Decimal:
        """In the currency that such a lot is auctioned in."""
        margin = cases.cluster_margins(self.portfolio, "").get(
            self.portfolio.case.member.code, Decimal(0)
        )
        book, types = self.portfolio.book, TYPES_IN.get(product, Instrument.OTC)
        held = cases.open_book(self.portfolio.case, self.portfolio.group).values("instrument")
        lot = Instrument.objects.filter(pk__in=held, type__in=types)
        lot = lot.filter(cluster=cluster) if cluster else lot
        if len(currencies := set(lot.values_list("currency", flat=True).distinct())) == 1:
            margin = quotes.rates(book).convert(book.money(margin), currencies.pop()).amount
        return max(round(margin * SPREAD_OF_MARGIN / units, -2), Decimal(100)).quantize(Decimal(1))

    def hear_committee(self) -> None:
        meeting = committees.convene(self.by, self.portfolio)
        present = [
            seat.person
            for seat in seats.filled_seats(self.portfolio.group)
            if seat.person and seat.person.is_simulated
        ]
        for person in present:
            committees.attend(person, meeting, person)
        advised: dict[str, Decimal] = {}
        if not self.portfolio.group.takes:
            advised = {"units": Decimal(LISTED_UNITS), "max_spread": self.allowance(LISTED_UNITS)}
        advice = committees.add_minute(
            present[0] if present else self.by,
            meeting,
            "Hedge what can be hedged, then sell.",
            is_recommendation=True,
            parameters=advised,
        )
        committees.decide(self.by, advice, followed=True, decision="Agreed.")
        committees.end(self.by, meeting)

    def open(self, auction: Auction) -> None:
        if not auction.mechanism.is_request:
            self.find_bidders(auction)
        if auction.mechanism.is_liquidation:
            self.set_reserve(auction)
        if auction.closes_at <= auction.book.now():
            rounds.move_deadline(self.by, auction, self.desk.timing().closes_at, "It had passed.")
        self.desk.approve(rounds.Opening(auction))

    def licensed(self) -> list[Member]:
        """Simulated seats first, so that people are obliged only if there is nobody else."""
        able = self.desk.book.members.filter(code__in=limits.licensed(self.portfolio.group))
        return sorted(able, key=lambda firm: firm.code in self.people)

    def find_bidders(self, auction: Auction) -> None:
        """Obliges more licensed members where the rules oblige too few."""
        obliged = {*auction.invitations.filter(mandatory=True).values_list("firm", flat=True)}
        wanted = auction.rules.hedge_least_participants if auction.hedge else 3 * (not obliged)
        if (missing := wanted - len(obliged)) > 0:
            for member in [each for each in self.licensed() if each.pk not in obliged][:missing]:
                participants.override(
                    self.by, auction, member, mandatory=True, reason="Too few others are obliged."
                )
        for member in () if auction.invitations.exists() else cases.survivors(auction.case):
            participants.override(
                self.by, auction, member, mandatory=False, reason="Nobody is licensed."
            )

    def set_reserve(self, auction: Auction) -> None:
        """It refuses only a price that loses more than the margin, and gives way in each round."""
        if not (margin := Figures(auction, auction.currency).group_margin):
            reserves.set_reserve(self.by, auction, None, "No margin is known to base one on.")
            return
        below = Money.rounded(margin * auction.round / auction.units, auction.currency)
        reserves.set_reserve(self.by, auction, auction.mid - below.amount)

    def decide(self, auction: Auction) -> None:
        try:
            self.desk.approve(awarding.Award(auction))
        except Refused as refusal:
            again = auction.round == 1 and not auction.mechanism.is_request
            rounds.set_aside(self.by, auction, str(refusal), self.desk.timing() if again else None)

    def sell(self, instrument: str, reference: str) -> None:
        price = next(
            each.mark for each in cases.exposures(self.portfolio) if each.code == instrument
        )
        sales.record_sale(
            self.by,
            self.portfolio,
            sales.Deal(instrument=instrument, price=price, reference=reference),
        )

    def listed(self, first: Exposure) -> None:
        if not (held := self.auctions("listed")):
            advised = seats.recommended_parameters(self.portfolio)
            units = min(int(advised.get("units", LISTED_UNITS)), abs(first.open))
            spread = advised.get("max_spread", self.allowance(units))
            self.auction("listed", units, max_spread=spread)
        elif held[-1].state == State.AWARDED and not held[-1].outcome.unsold:
            self.sell(first.code, "Odd rest, sold on exchange")
        elif self.portfolio.trades.standing().filter(kind=Trade.Kind.TEAR_UP).exists():
            self.desk.approve(CashSettlement(self.portfolio, NO_MARKET, NO_MARKET))
        else:
            self.or_cash_settle(TearUp(self.portfolio, NO_MARKET, NO_MARKET))

    def or_cash_settle(self, gentler: Proposal) -> None:
        """The gentler last resorts need survivors that hold positions, and every one needs an
        auction in which somebody had to bid."""
        if not mandatory_auctions(self.portfolio).exists():
            return self.sell(cases.exposures(self.portfolio)[0].code, "Unsold, to a dealer")
        try:
            self.desk.approve(gentler)
        except Refused:
            self.desk.approve(CashSettlement(self.portfolio, NO_MARKET, NO_MARKET))

    def swaps(self, currency: str, product: Product = "swap") -> None:
        """Hedge and auction. If that fails: assign a hedge, auction again, allocate."""
        plans = self.portfolio.hedges.filter(cluster=currency)
        auctions = self.auctions(product, currency)
        held = sum(each.round == 1 for each in auctions)
        assigned = assigned_hedge(self.portfolio, currency) is not None
        if not plans.exists() and not self.desk.drill.scenario.surprises.no_swap_bids:
            self.hedge(currency)
        elif held == assigned:
            self.auction(product, SWAP_UNITS, currency)
        elif auctions[-1].state == State.AWARDED and not auctions[-1].outcome.unsold:
            self.sell(setup.in_cluster(self.portfolio, currency)[0].code, "Odd rest, to a dealer")
        elif assigned:
            self.or_cash_settle(AllocateSwaps(self.portfolio, NO_MARKET, NO_MARKET, currency))
        elif (plan := self.propose(currency)).lots:
            self.or_cash_settle(AssignHedge(self.portfolio, plan=plan))
        else:
            self.desk.approve(CashSettlement(self.portfolio, NO_MARKET, NO_MARKET))

    def propose(self, currency: str, multiple: int = 1) -> HedgePlan:
        """An empty hedge where none can be found."""
        try:
            return hedging.propose(self.by, self.portfolio, currency, multiple=multiple)
        except Refused:
            return hedging.propose(self.by, self.portfolio, currency, solve=False)

    def dealer(self) -> Member | None:
        """A fictional firm in a simulated seat. A real one gets no trade that it did not quote."""
        if self.desk.drill.scenario.ccp.is_copy:
            return None
        return next((firm for firm in self.licensed() if firm.code not in self.people), None)

    def hedge(self, currency: str) -> None:
        """The first by auction, and any other bilaterally, so that a drill rehearses both."""
        dealer = self.dealer()
        enough = len(self.licensed()) >= rules_of(self.portfolio.case).hedge_least_participants
        by_auction = enough and not (dealer and self.portfolio.hedges.exists())
        plan = self.propose(currency, HEDGE_UNITS if by_auction else 1)
        if not plan.lots:
            return
        cost = hedging.expected_premium(plan).amount
        if by_auction:
            distance = round(3 * cost / HEDGE_UNITS, 0)
            hedging.put_to_auction(
                self.by, plan, self.terms(HEDGE.name, units=HEDGE_UNITS, distance=distance)
            )
        elif dealer:
            hedging.execute_bilaterally(self.by, plan, dealer, cost, "Agreed by telephone")

    def bond(self, first: Exposure) -> None:
        """A short is bought in and a long is auctioned. A dealer takes what that leaves."""
        if first.open < 0 and not self.rounds(SALE.name, first.cluster):
            sales.buy_in(self.by, self.portfolio, self.terms(SALE.name, cluster=first.cluster))
        elif first.open < 0 or self.auctions("bond", first.cluster):
            self.sell(first.code, "Traded with a dealer")
        else:
            self.auction("bond", BOND_UNITS, first.cluster)

    def repo(self, first: Exposure) -> None:
        cash = Decimal(Instrument.objects.get(pk=first.id).terms["cash"])
        sales.replace_repo(
            self.by,
            self.portfolio,
            sales.Deal(instrument=first.code, amount=cash, reference="Dealer"),
            Decimal(2),
        )

    def equity(self, first: Exposure) -> None:
        asked = self.portfolio.auctions.filter(items__instrument=first.id).exists()
        if asked and first.open < 0:
            sales.cash_settle(self.by, self.portfolio, first.code)
        elif asked:
            self.sell(first.code, "Sold on exchange")
        else:
            sales.request_quotes(
                self.by, self.portfolio, self.terms(SALE.name), first.code, hedged=True
            )

    def close(self) -> None:
        risk.record_daily_results(self.by, self.portfolio.case)
        let_bidders_in()
        losses.close_group(self.by, self.portfolio)
        if penalties.owed(self.portfolio):
            penalties.invoice(self.by, self.portfolio)
