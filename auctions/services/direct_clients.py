"""A direct client has no contribution to juniorise. If the loss reaches the survivors, it is
invoiced its junior share of the amount in its agreement."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal

from auctions.models import Auction, ClientAgreement, ClientLiability, Invitation
from auctions.rules.formats import format_names
from auctions.services import penalties
from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.core.errors import Invalid, Refused
from dmp.members.models import LiquidationGroup, Member
from dmp.notices.services import Message, notify
from dmp.users.models import User


def settle(
    by: User | None, case: Case, *, reaches_survivors: bool, spared: Collection[str] = ()
) -> None:
    """For each booking of the waterfall. A later booking replaces what an earlier one found.
    `spared` are groups in whose own fund the loss did not reach the survivors."""
    with writing(case.book):
        earlier = ClientLiability.objects.filter(portfolio__case=case)
        agreed = {(each.portfolio_id, each.firm_id): each.agreed_amount for each in earlier}
        earlier.delete()
        for each in _liabilities(case) if reaches_survivors else ():
            if str(each.portfolio) not in spared:
                each.agreed_amount = agreed.get((each.portfolio_id, each.firm_id))
                each.save()
        for portfolio in case.groups.all():
            penalties.invoice_direct_clients(by, portfolio)


def _liabilities(case: Case) -> Iterator[ClientLiability]:
    hedges = format_names(lambda format: format.is_hedge)
    obliged = Invitation.objects.filter(
        auction__portfolio__case=case, auction__format__in=hedges, mandatory=True
    ).select_related("firm", "auction__portfolio__group")
    at_fault = {
        (each.firm, each.auction.portfolio): each.auction
        for each in obliged.order_by("-auction__number")
        if each.is_direct_client
        and (own := penalties.standing(each.auction).get(each.code))
        and own.missed
    }
    shares = penalties.shares(case, decided_only=True) if at_fault else {}
    for (firm, portfolio), auction in at_fault.items():
        if junior := shares[firm.code][str(portfolio)].junior:
            yield ClientLiability(
                portfolio=portfolio, auction=auction, firm=firm, junior=str(junior)
            )


def doubts(auction: Auction) -> list[str]:
    if not auction.mechanism.is_hedge:
        return []
    group = auction.portfolio.group
    return [
        f"No amount is on record for {each.firm.code}'s participation agreement. If it bids badly, "
        "it cannot be invoiced until one is."
        for each in auction.invitations.filter(mandatory=True).select_related("firm")
        if each.is_direct_client and penalties.agreed_amount(each.firm, group) is None
    ]


def check_client(firm: Member) -> None:
    if firm.is_clearing:
        raise Refused(f"{firm.code} is a clearing member, and answers with its contribution.")


def check_agreement(firm: Member, amount: Decimal) -> None:
    check_client(firm)
    if firm.book.exact("amount", amount).minor < 0:
        raise Invalid.at("amount", "It cannot be negative.")


@dataclass
class RecordAgreement(Proposal):
    kind = "record_client_agreement"
    firm: Member
    group: LiquidationGroup
    amount: Decimal

    def title(self) -> str:
        return f"Record the amount in {self.firm.code}'s agreement for {self.group}"

    def describe(self) -> list[str]:
        check_agreement(self.firm, self.amount)
        old = penalties.agreed_amount(self.firm, self.group)
        return [
            f"The amount goes from {'none' if old is None else old} to "
            f"{self.firm.book.money(self.amount)}.",
            f"If {self.firm} misses its minimum in a hedging auction and the loss reaches the "
            "survivors, it is invoiced its junior share of this amount.",
        ]

    def execute(self, by: User) -> Member:
        firm, book = self.firm, self.firm.book
        agreement, _ = ClientAgreement.objects.update_or_create(
            firm=firm, group=self.group, defaults={"amount": self.amount}
        )
        record(
            book, by, "agreement.recorded", f"{agreement}: {book.money(self.amount)}.", about=firm
        )
        told = Message(
            str(agreement), "Its amount is on record.", f"{firm.get_absolute_url()}trading/"
        )
        notify(book, {firm.pk: told})
        return firm
