"""What bidding does to a member: its shares in the waterfall, and its fines and claims."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from auctions.models import Auction, Invitation, Penalty
from auctions.rules.formats import bond_fine, fine_for
from auctions.rules.parameters import AuctionParameters
from auctions.rules.shares import ENDED, EndedRound, Shares, case_shares
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseGroup
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money, to_decimal
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.market import quotes
from dmp.members.models import Contribution, Member
from dmp.notices.services import Message, notify
from dmp.users.models import User


def _ended_round(auction: Auction) -> EndedRound:
    assert auction.calculation is not None
    return EndedRound(
        group=str(auction.portfolio),
        lot=str(auction.lot),
        margin=Fraction(auction.portfolio_margin),
        state=auction.state,
        had_outage=bool(auction.outage),
        terms=auction.calculation.input,
        result=auction.result,
    )


def standing_consequences(auction: Auction) -> dict[str, Json]:
    return _ended_round(auction).consequences() if auction.state in ENDED else {}


def _lots(auctions: Iterable[Auction]) -> list[list[Auction]]:
    lots = defaultdict(list)
    for auction in auctions:
        lots[auction.lot].append(auction)
    return list(lots.values())


def shares(case: Case, *, decided_only: bool = False) -> dict[str, dict[str, Shares]]:
    """By member and group. An estimate takes a round that awaits its award as it stands."""
    states = ENDED if decided_only else (*ENDED, Auction.State.CLOSED)
    ended = Auction.objects.filter(portfolio__case=case, state__in=states)
    rounds = ended.exclude(format__in=Auction.REQUESTS)
    return case_shares(map(_ended_round, rounds.select_related("calculation", "portfolio__group")))


def contributions(case: Case) -> dict[int, Decimal]:
    """The survivors', by member."""
    paid_in = Contribution.objects.filter(member__in=cases.survivors(case))
    return dict(paid_in.values_list("member", "amount"))


def bond_book_margin(auction: Auction) -> Decimal:
    """A bond fine is scaled by the whole bond portfolio's margin, not by this cluster's."""
    whole = cases.cluster_margins(auction.portfolio, "").get(auction.case.member.code, Decimal(0))
    return max(whole, auction.portfolio_margin)


def rules_in(auction: Auction, currency: str) -> AuctionParameters:
    """With their amounts converted at today's rate."""
    rate = quotes.rates(auction.book).rate(auction.rules.amounts_currency, currency)
    return auction.rules.converted(to_decimal(rate, 10), currency)


def fine_for_not_bidding(invitation: Invitation) -> Money | None:
    """None where there is no fine, or where its amount would give away the unit count."""
    auction = invitation.auction
    currency = auction.book.currency
    if auction.format not in (Auction.Format.SINGLE_UNIT, Auction.Format.BOND):
        return None
    rules = rules_in(auction, currency)
    if auction.format == Auction.Format.BOND:
        margin = auction.unit_margin * invitation.min_units
        fine = bond_fine(margin, Fraction(bond_book_margin(auction)), rules)
    else:
        paid_in = contributions(auction.case)
        fund = Fraction(sum(paid_in.values()) or 1)
        fine = fine_for(Fraction(paid_in.get(invitation.firm_id, 0)) / fund, rules)
    return Money.rounded(fine, currency)


def owed(portfolio: CaseGroup) -> list[Penalty]:
    """Not yet invoiced: at most one per member and portfolio."""
    firms = {firm.code: firm for firm in portfolio.book.members.all()}
    invoiced = set(portfolio.penalties.values_list("lot", flat=True))
    auctions = portfolio.auctions.exclude(lot__in=invoiced).select_related("calculation")
    found = []
    for lot in _lots(auctions):
        charges = defaultdict(list)
        for auction in lot:
            for code, own in standing_consequences(auction).items():
                charges[code].append(_charge(portfolio, auction, firms[code], own))
        # A claim replaces the member's fines, even once take-ups have brought it to nothing.
        found += [
            max(charges[code], key=lambda each: (each.kind == "claim", each.amount))
            for code in sorted(charges)
        ]
    return [penalty for penalty in found if penalty.amount]


def _charge(portfolio: CaseGroup, auction: Auction, firm: Member, own: Json) -> Penalty:
    kind = "claim" if auction.residual_loss and own["missed"] else "fine"
    amount = Fraction(own[kind]) / Fraction(auction.closing_rate)
    return Penalty(
        portfolio=portfolio,
        auction=auction,
        lot=auction.lot,
        firm=firm,
        kind=kind,
        amount=Money.rounded(amount, portfolio.book.currency).amount,
    )


def check_invoicing(portfolio: CaseGroup) -> None:
    # A fine would give away the unit count while another round could still follow.
    if not portfolio.closed_at:
        raise Refused(f"Close out {portfolio} first.")
    if not owed(portfolio):
        raise Refused("Nothing is left to invoice.")


def invoice(by: User, portfolio: CaseGroup) -> None:
    with writing(portfolio.book, portfolio):
        check_invoicing(portfolio)
        for penalty in owed(portfolio):
            _send_invoice(by, penalty)


def _send_invoice(by: User, penalty: Penalty) -> None:
    book = penalty.book
    amount = book.money(penalty.amount)
    penalty.invoiced_at = book.now()
    penalty.save()
    debtor = accounts.Account(accounts.RECEIVABLE, penalty.firm.code)
    income = accounts.Account(accounts.PENALTIES, penalty.kind)
    post(book, str(penalty), [accounts.Move(debtor, income, amount.minor)])
    penalty.case.record(by, "penalty.invoiced", f"Invoiced {penalty}: {amount}.")
    url = f"{penalty.firm.get_absolute_url()}liability/"
    told = Message(f"Invoice: {penalty}", "Sign in to see the invoice.", url)
    notify(book, {penalty.firm_id: told})
