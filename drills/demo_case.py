"""The demo's live case: YARROW's default, part of the way through.

It holds no equity, so it stands in the way of no step in a default of XENON.
"""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from math import ceil
from random import Random
from typing import Any

from auctions import access
from auctions.models import Auction
from auctions.rules.formats import BOND, SINGLE_UNIT
from auctions.services import awarding, bidding, closing, hedging, reserves, rounds, setup
from dmp.approvals.proposals import Proposal
from dmp.approvals.services import approve, propose
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.models import Case, CaseGroup
from dmp.cases.services import losses, porting
from dmp.cases.services.declaration import Declaration
from dmp.members.models import Member, Role
from dmp.reports.models import Occasion
from dmp.reports.services.regulator import record_notice
from dmp.users.models import User
from drills.rules.bidders import Offer, intention
from drills.rules.scenario import Default, Participants
from drills.services.clients import ample_cover
from drills.world import markets
from drills.world.defaulters import Defaulter

PLAN = Default(
    name="YARROW",
    portfolios=["swaps", "bonds"],
    swaps=30,
    size=Decimal("1.5"),
    clients=["ports", "ports", "stays"],
)
# The other firms that bid. Nobody can sign in as their people.
DEALERS = ("BIRCH", "CEDAR", "CHERRY")
PUNCTUAL = Participants(**dict.fromkeys(("absent", "late", "wide", "wrong_sign"), Decimal(0)))
TIME_TO_BID = timedelta(days=1)
SWAP_AUCTION = 2
BOND_UNITS, BOND_RISK = 20, Decimal(150_000)
# What bidders think the swaps' risk costs, as a share of their margin.
SWAP_RISK = 0.2


class Yarrow(Defaulter):
    def hold_for_client(self, account: str) -> None:
        future = self.contracts.fx
        self.listed(account, "PFX01", {future: self.wrong_way(future.factor) * 400})


def play(book: Book) -> None:
    """Once, and whole or not at all. A demo that was loaded by 0.1.0 has no YARROW."""
    with writing(book):
        if firm := book.members.filter(code=PLAN.name, suspended_at=None).first():
            staff = (User.objects.get(username=name) for name in ("manager", "approver"))
            FirstDay(book, *staff).play(firm)


def keep_open(book: Book) -> None:
    """After a restart the bidder still has time, unless the auction has closed meanwhile."""
    until = book.now() + TIME_TO_BID
    for auction in Auction.objects.filter(
        portfolio__case__book=book,
        portfolio__case__member__code=PLAN.name,
        number=SWAP_AUCTION,
        state=Auction.State.OPEN,
        closes_at__lt=until - TIME_TO_BID / 2,
    ):
        by = User.objects.get(username="manager")
        rounds.move_deadline(by, auction, until, "The demo was started again.")


@dataclass
class FirstDay:
    book: Book
    manager: User
    approver: User

    def play(self, firm: Member) -> None:
        for code in DEALERS:
            desk = User.objects.create(
                username=f"{code.lower()}-desk", kind=User.Kind.MEMBER, password="!"
            )
            desk.roles.create(member=self.member(code), kind=Role.Kind.BIDDER)
        case = self.declare(firm)
        self.agreed(self.porting(case, "C1", "BIRCH"))
        self.sell_bonds(case.groups.get(group__code="PBN01"))
        swaps = case.groups.get(group__code="PFI01")
        self.hedge(swaps)
        self.offer_swaps(swaps)
        # So that whoever signs in as the manager can approve it.
        propose(self.approver, self.porting(case, "C2", "CEDAR"))

    def member(self, code: str) -> Member:
        return self.book.members.get(code=code)

    def agreed(self, proposal: Proposal) -> None:
        approve(self.approver, propose(self.manager, proposal))

    def declare(self, firm: Member) -> Case:
        grounds, to, how = "It did not meet a margin call.", "Example Authority", "by telephone"
        record_notice(
            self.manager, firm, occasion=Occasion.DECLARATION, to=to, how=how, content=grounds
        )
        self.agreed(Declaration(firm, grounds, f"{to}, {how}", self.book.now()))
        return self.book.cases.get(member=firm)

    def porting(self, case: Case, account: str, taker: str) -> porting.Port:
        client = case.accounts.get(account__code=account)
        porting.elect_porting(self.manager, client, self.member(taker), all_agree=True)
        porting.answer(self.manager, client, accept=True, cover=ample_cover(client))
        return porting.Port(client)

    def hedge(self, portfolio: CaseGroup) -> None:
        plan = hedging.propose(self.manager, portfolio, self.book.currency)
        cost, dealer = hedging.expected_premium(plan).amount, self.member("CHERRY")
        hedging.execute_bilaterally(self.manager, plan, dealer, cost, "Agreed by telephone")

    def opened(self, portfolio: CaseGroup, **terms: Any) -> Auction:
        closes_at = (self.book.now() + TIME_TO_BID).replace(second=0, microsecond=0)
        terms |= {"closes_at": closes_at, "lapses_at": closes_at + timedelta(days=7)}
        auction = setup.set_up(self.manager, portfolio, setup.Terms(**terms))
        reserves.set_reserve(self.manager, auction, auction.mid - int(auction.unit_margin))
        self.agreed(rounds.Opening(auction))
        auction.refresh_from_db()
        return auction

    def bid(self, auction: Auction, firms: tuple[str, ...], risk: float) -> None:
        for code in firms:
            user = self.member(code).roles.filter(kind=Role.Kind.BIDDER)[0].user
            own = access.invitations(user).get(auction=auction)
            wanted = max(own.min_units, ceil(auction.units / 4))
            offer = Offer(auction.format, float(auction.guide), risk, wanted, auction.units)
            meant = intention(offer, PUNCTUAL, 1, Random(f"{code} {auction.format}"))
            assert meant is not None
            bidding.submit(user, own, bidding.Bid(meant.lines, self.book.now()))

    def sell_bonds(self, portfolio: CaseGroup) -> None:
        cluster = markets.bond_cluster(markets.home_of(self.book))
        auction = self.opened(
            portfolio, format=BOND.name, cluster=cluster, units=BOND_UNITS, risk_parameter=BOND_RISK
        )
        self.bid(auction, ("ALDER", "ASPEN", "BEECH", *DEALERS), float(BOND_RISK))
        # The live book keeps real time, and no service shortens an open auction.
        auction.closes_at = self.book.now()
        auction.save(update_fields=["closes_at"])
        auction.record(None, "extended", "the demo brought the deadline forward to now.")
        closing.close_auction(self.book, auction_id=str(auction.pk))
        auction.refresh_from_db()
        self.agreed(awarding.Award(auction))
        losses.close_group(self.manager, portfolio)

    def offer_swaps(self, portfolio: CaseGroup) -> None:
        auction = self.opened(portfolio, format=SINGLE_UNIT.name, cluster=self.book.currency)
        self.bid(auction, DEALERS, SWAP_RISK * float(auction.portfolio_margin))
