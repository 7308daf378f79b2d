"""What bidding does to a member: its shares in the waterfall, and its fines and claims."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from auctions.models import Auction, Penalty
from auctions.rules.shares import Auctioned, Shares, group_shares
from dmp.books.services import writing
from dmp.cases.models import Case, CaseGroup
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.members.models import Member
from dmp.notices.services import Message, notify
from dmp.users.models import User

State = Auction.State


def standing_consequences(auction: Auction) -> dict[str, Json]:
    """Of a rejected round only not bidding at all counts, and of an outage nothing."""
    if auction.calculation is None:
        return {}
    obliged = {id: own for id, own in auction.result["participants"].items() if own["min_units"]}
    if auction.state == State.AWARDED:
        return obliged
    if auction.outage or auction.state not in (State.FAILED, State.REJECTED):
        return {}
    if auction.state == State.FAILED:
        return obliged
    terms = auction.calculation.input
    member = {each["id"]: each.get("via", each["id"]) for each in terms["participants"]}
    bidders = {member[line["by"]] for line in terms["bids"]}
    return {id: own for id, own in obliged.items() if id not in bidders}


def _lots(auctions: Iterable[Auction]) -> list[list[Auction]]:
    lots = defaultdict(list)
    for auction in auctions:
        lots[auction.lot].append(auction)
    return list(lots.values())


def shares(case: Case) -> dict[str, dict[str, Shares]]:
    """By member and group."""
    ended = Auction.objects.filter(
        portfolio__case=case, state__in=(State.AWARDED, State.FAILED, State.REJECTED)
    )
    ended = ended.exclude(format__in=Auction.REQUESTS).select_related(
        "calculation", "portfolio__group"
    )
    by_group: dict[str, list[Auctioned]] = defaultdict(list)
    for lot in _lots(ended):
        rounds = [
            {
                id: Shares(Fraction(own["exact"]["junior"]), Fraction(own["exact"]["senior"]))
                for id, own in found.items()
            }
            for found in map(standing_consequences, lot)
        ]
        first = lot[0]
        by_group[str(first.portfolio)].append(
            Auctioned(bool(first.hedge_id), Fraction(first.portfolio_margin), rounds)
        )
    found: dict[str, dict[str, Shares]] = defaultdict(dict)
    for group, portfolios in by_group.items():
        for member in {id for each in portfolios for round in each.rounds for id in round}:
            found[member][group] = group_shares(member, portfolios)
    return found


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
    book = portfolio.book
    with writing(book, portfolio):
        check_invoicing(portfolio)
        for penalty in owed(portfolio):
            penalty.invoiced_at, amount = book.now(), book.money(penalty.amount)
            penalty.save()
            debtor = accounts.Account(accounts.RECEIVABLE, penalty.firm.code)
            income = accounts.Account(accounts.PENALTIES, penalty.kind)
            post(book, str(penalty), [accounts.Move(debtor, income, amount.minor)])
            portfolio.case.record(by, "penalty.invoiced", f"Invoiced {penalty}: {amount}.")
            url = f"{penalty.firm.get_absolute_url()}liability/"
            notify(
                book,
                {
                    penalty.firm_id: Message(
                        f"Invoice: {penalty}", "Sign in to see the invoice.", url
                    )
                },
            )
