"""The figures that a format asks for, in the currency that it needs them in."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from auctions.models import Auction, Invitation
from auctions.rules.formats import Duty
from auctions.rules.parameters import AuctionParameters
from dmp.cases import access as cases
from dmp.cases.models import Case
from dmp.core.funds import MAIN
from dmp.core.money import to_decimal
from dmp.market import quotes
from dmp.members.models import Contribution


def contributions(case: Case, fund: str = MAIN) -> dict[int, Decimal]:
    """The survivors', by member."""
    paid_in = Contribution.objects.filter(member__in=cases.survivors(case), fund=fund)
    return dict(paid_in.values_list("member", "amount"))


def group_margin(auction: Auction) -> Decimal:
    """The defaulter's, in the whole group."""
    whole = cases.cluster_margins(auction.portfolio, "").get(auction.case.member.code, Decimal(0))
    return max(whole, auction.portfolio_margin)


def _rate(auction: Auction, source: str, target: str) -> Fraction:
    return Fraction(1) if source == target else quotes.rates(auction.book).rate(source, target)


def rules_in(auction: Auction, currency: str) -> AuctionParameters:
    """With their amounts converted at today's rate."""
    rate = _rate(auction, auction.rules.amounts_currency, currency)
    return auction.rules.converted(to_decimal(rate, 10), currency)


@dataclass
class Figures:
    """A format's `Valuation`. Each figure is read only if the format asks for it."""

    auction: Auction
    currency: str

    @cached_property
    def rate(self) -> Fraction:
        """Per unit of the fund's currency."""
        return _rate(self.auction, self.auction.book.currency, self.currency)

    @cached_property
    def rules(self) -> AuctionParameters:
        return rules_in(self.auction, self.currency)

    @cached_property
    def mid(self) -> Fraction:
        auction = self.auction
        return Fraction(auction.mid) * _rate(auction, auction.currency, self.currency)

    @property
    def unit_margin(self) -> Fraction:
        return self.auction.unit_margin * self.rate

    @property
    def portfolio_margin(self) -> Fraction:
        return Fraction(self.auction.portfolio_margin) * self.rate

    @cached_property
    def group_margin(self) -> Fraction:
        return Fraction(group_margin(self.auction)) * self.rate

    @cached_property
    def _contributions(self) -> dict[int, Decimal]:
        return contributions(self.auction.case, self.auction.portfolio.group.fund)

    @cached_property
    def fund_total(self) -> Fraction:
        return Fraction(sum(self._contributions.values())) * self.rate

    def contribution(self, invitation: Invitation) -> Fraction:
        return Fraction(self._contributions.get(invitation.firm_id, 0)) * self.rate

    def duty(self, invitation: Invitation) -> Duty:
        auction = self.auction
        own = self.contribution(invitation) if auction.mechanism.fines_by_contribution else 0
        return Duty(invitation.min_units, auction.units, Fraction(own), self, self.rules)


def duty_of(invitation: Invitation) -> Duty:
    """In the fund's currency, in which fines are invoiced."""
    return Figures(invitation.auction, invitation.book.currency).duty(invitation)
