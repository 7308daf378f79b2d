"""Swaps that nobody bought: hedges are assigned, the book is auctioned again, then allocated."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from django.db.models import QuerySet

from auctions.models import Auction, HedgePlan
from auctions.services import hedging, products, setup
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.positions import Leg
from dmp.core.calendar import add_months
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.prorata import pro_rata
from dmp.market.buckets import Buckets
from dmp.market.models import Instrument
from dmp.members.models import Account, Member
from dmp.risk.rules.coverage import some_of
from dmp.store.columns import among
from dmp.users.models import User
from waterfall.models import LastResortTrade
from waterfall.rulebooks import SECTION
from waterfall.rules.recovery_tools import allocate_whole_trades
from waterfall.services.last_resort import (
    Assignments,
    LastResort,
    assignments,
    check_auctioned,
    mandatory_auctions,
    survivors_positions,
)

ASSIGNED = "Assign the hedge"


def margin_keys(
    portfolio: CaseGroup, cluster: str, members: Iterable[Member], bucket: str = ""
) -> dict[str, Fraction]:
    """Average margin over the months before the default. Frozen margins stand in where it is not
    known."""
    case = portfolio.case
    codes = [member.code for member in members]
    since = add_months(case.day, -case.rules(SECTION).allocation_months)
    days = portfolio.group.activity.filter(
        date__range=(since, case.day), member__code__in=codes
    ).exclude(margin=None)
    seen = defaultdict(list)
    for code, margin in days.filter(cluster=f"{cluster} {bucket}".strip()).values_list(
        "member__code", "margin"
    ):
        seen[code].append(Fraction(margin))
    if bucket and not seen:
        raise Refused(f"There is no activity with margin for the cluster {cluster} {bucket}.")
    frozen = {} if bucket else cases.cluster_margins(portfolio, cluster)
    keys = {
        c: sum(seen[c], Fraction()) / len(seen[c]) if seen[c] else Fraction(frozen.get(c, 0))
        for c in codes
    }
    if not any(keys.values()):
        raise Refused(
            f"No member with margin holds swaps in {cluster}. Import the survivors' positions "
            "and margins, or cash settle the group."
        )
    return keys


def _buckets(portfolio: CaseGroup, held: Iterable[Exposure]) -> dict[int, str]:
    """By instrument. A future has none."""
    years = portfolio.case.rules(SECTION).maturity_buckets
    buckets = Buckets(portfolio.book.today(), [12 * each for each in years])
    instruments = Instrument.objects.filter(pk__in=among(each.id for each in held))
    ends = instruments.values_list("pk", "terms__terminationDate")
    return {id: buckets.of(day) for id, day in ends if day}


def assigned_hedge(portfolio: CaseGroup, cluster: str) -> Trade | None:
    hedges = portfolio.trades.hedges().filter(cluster=cluster)
    return hedges.filter(last_resort__role=LastResortTrade.Role.ASSIGNED_HEDGE).last()


def _auctions_since_hedge(portfolio: CaseGroup, cluster: str) -> QuerySet[Auction]:
    held, assigned = mandatory_auctions(portfolio, cluster), assigned_hedge(portfolio, cluster)
    return held.filter(valuation_at__gte=assigned.at) if assigned else held.none()


def second_auction(portfolio: CaseGroup, cluster: str) -> Auction | None:
    if (assigned := assigned_hedge(portfolio, cluster)) is None:
        return None
    since = _auctions_since_hedge(portfolio, cluster)
    hedges = assigned.legs.values("instrument")
    # An assigned hedge may have cancelled an earlier one, and is then in no auction.
    if cases.open_book(portfolio.case, portfolio.group).filter(instrument__in=hedges).exists():
        since = since.filter(items__instrument__in=hedges)
    return since.last()


def takers(portfolio: CaseGroup, cluster: str) -> list[Member]:
    """Those that had to bid in the second auction, and are still members."""
    if (auction := second_auction(portfolio, cluster)) is None:
        return []
    return [each.firm for each in auction.invitations.taking_part().filter(mandatory=True)]


def _add(made: Assignments, account: Account, exposure: Exposure, quantity: int) -> None:
    if quantity:
        cash = Money.rounded(exposure.cash_value(quantity), exposure.currency)
        made[account, exposure.currency].add(
            Leg(exposure.id, quantity, exposure.mark), exposure.code, cash
        )


@dataclass
class AssignHedge(LastResort):
    kind = "assign_hedge"
    plan: HedgePlan | None = None
    by_maturity: bool = False

    @property
    def _plan(self) -> HedgePlan:
        assert self.plan is not None
        return self.plan

    def title(self) -> str:
        return f"{ASSIGNED} of {self.portfolio} {self._plan.cluster}"

    def _assignments(self) -> Assignments:
        portfolio = self.portfolio
        cluster = self._plan.cluster
        made = assignments()
        swaps = survivors_positions(portfolio).filter(
            instrument__type__in=Instrument.OTC,
            instrument__cluster=cluster,
            account__member__left_on=None,
        )
        holders: dict[Member, dict[str, Account]] = defaultdict(dict)
        for account in Account.objects.filter(pk__in=swaps.values("account")).select_related(
            "member"
        ):
            holders[account.member][account.label] = account
        exposure: dict[str, Decimal] = defaultdict(Decimal)
        frozen = portfolio.case.margins.filter(group=portfolio.group_id, cluster__in=("", cluster))
        for label, amount in frozen.values_list("account__label", "amount"):
            exposure[label] += amount
        holdings = hedging.holdings(self._plan)
        buckets = _buckets(portfolio, [hedge for hedge, _ in holdings]) if self.by_maturity else {}
        for hedge, quantity in holdings:
            by_member = pro_rata(
                quantity, margin_keys(portfolio, cluster, holders, buckets.get(hedge.id, ""))
            )
            for member, own in holders.items():
                keys = {
                    label: exposure[label] if any(exposure[each] for each in own) else 1
                    for label in own
                }
                for label, part in pro_rata(by_member[member.code], keys).items():
                    _add(made, own[label], hedge, part)
        return made

    def describe(self) -> list[str]:
        check_auctioned(self.portfolio, self._plan.cluster)
        if not any(
            each.type in Instrument.OTC
            for each in setup.in_cluster(self.portfolio, self._plan.cluster)
        ):
            raise Refused("No swaps are open in this hedge's cluster.")
        return [
            "At the last settlement price. Afterwards, auction the portfolio again.",
            *self.effects(self._assignments()),
        ]

    def execute(self, by: User) -> CaseGroup:
        made = self._assignments()
        hedging.note_risk(self._plan)
        self.trade(by, made, Trade.Kind.HEDGE, self._plan.cluster)
        hedging.mark_executed(self._plan)
        return self.portfolio


@dataclass
class AllocateSwaps(LastResort):
    kind = "allocate_swaps"
    cluster: str = ""
    by_maturity: bool = False

    def title(self) -> str:
        return f"Allocate the swaps of {self.portfolio} {self.cluster}"

    def _takers(self) -> list[Member]:
        if assigned_hedge(self.portfolio, self.cluster) is None:
            raise Refused("Assign a hedge to the members first, and auction the portfolio again.")
        if second_auction(self.portfolio, self.cluster) is None:
            raise Refused("Auction the hedged portfolio again first.")
        if not (found := takers(self.portfolio, self.cluster)):
            raise Refused(
                "Every member that had to bid has since left or defaulted. Auction the portfolio "
                "again, or cash settle the group."
            )
        return found

    def _assignments(self) -> Assignments:
        portfolio = self.portfolio
        members = self._takers()
        made = assignments()
        if not (found := products.on_offer(portfolio, "swap", self.cluster)):
            raise Refused("No swaps are open in this cluster.")
        self._check_every_lot_failed(found)
        accounts = {m.code: m.trading_account() for m in members}
        buckets = _buckets(portfolio, found) if self.by_maturity else {}
        by_bucket = defaultdict(list)
        for each in found:
            by_bucket[buckets.get(each.id, "")].append(each)
        for bucket, held in by_bucket.items():
            keys = margin_keys(portfolio, self.cluster, members, bucket)
            for member, exposure, quantity in self._shared(held, keys):
                _add(made, accounts[member], exposure, quantity)
        return made

    def _check_every_lot_failed(self, held: list[Exposure]) -> None:
        """Where the swaps were cut into lots, one lot's failure says nothing of another."""
        since = _auctions_since_hedge(self.portfolio, self.cluster)
        if since.filter(lot__in=self.portfolio.auctions.exclude(batch=None).values("lot")).exists():
            offered = set(since.values_list("items__instrument", flat=True))
            if left := [e.code for e in held if e.type in Instrument.OTC and e.id not in offered]:
                raise Refused(
                    f"Auction these first, now that the hedge is assigned: {some_of(left)}."
                )

    def _shared(
        self, held: list[Exposure], keys: dict[str, Fraction]
    ) -> Iterator[tuple[str, Exposure, int]]:
        swaps = self.portfolio.book.instruments.filter(
            pk__in=among(each.id for each in held), type__in=Instrument.OTC, cluster=self.cluster
        )
        notionals = dict(swaps.values_list("code", "terms__payNotional"))
        single = {e.code: e for e in held if e.code in notionals and abs(e.open) == 1}
        sizes = {code: max(int(Decimal(notionals[code] or 0)), 1) for code in single}
        for code, member in allocate_whole_trades(sizes, keys).items():
            yield member, single[code], single[code].open
        # A hedge is many lots of one standard trade, so it can be shared.
        for each in (each for each in held if each.code not in single):
            for member, part in pro_rata(each.open, keys).items():
                yield member, each, part

    def describe(self) -> list[str]:
        reasons = list(self.preconditions(self.cluster))
        return [
            *reasons,
            "In whole trades, at the last settlement price.",
            *["Each maturity bucket goes by the members' margin in it."] * self.by_maturity,
            *self.effects(self._assignments()),
        ]

    def execute(self, by: User) -> CaseGroup:
        return self.trade(by, self._assignments(), Trade.Kind.ALLOCATION, self.cluster)
