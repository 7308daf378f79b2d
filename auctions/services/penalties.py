"""What bidding does to a member: its shares in the waterfall, and its fines and claims."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

from auctions.models import Auction, ClientLiability, Invitation, Penalty
from auctions.rules.result import ParticipantResult
from auctions.rules.shares import ENDED, JudgedRound, Shares, case_shares
from auctions.services import valuation
from dmp.books.services import writing
from dmp.cases.models import Case, CaseGroup
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.members.models import LiquidationGroup, Member
from dmp.notices.services import Message, notify
from dmp.users.models import User

# Released under these names.
contributions = valuation.contributions
bond_book_margin = valuation.group_margin
rules_in = valuation.rules_in


def judged_round(auction: Auction) -> JudgedRound:
    return JudgedRound(
        group=str(auction.portfolio),
        lot=str(auction.lot),
        margin=Fraction(auction.portfolio_margin),
        state=auction.state,
        had_outage=bool(auction.outage),
        stored=auction.stored,
    )


def standing(auction: Auction) -> dict[str, ParticipantResult]:
    """Of the mandatory participants that an ended round is held against, or in favour of."""
    return judged_round(auction).standing() if auction.state in ENDED else {}


def standing_consequences(auction: Auction) -> dict[str, Json]:
    """Released: `standing`, as dictionaries."""
    return {id: auction.result["participants"][id] for id in standing(auction)}


def _lots(auctions: Iterable[Auction]) -> list[list[Auction]]:
    lots = defaultdict(list)
    for auction in auctions:
        lots[auction.lot].append(auction)
    return list(lots.values())


def shares(case: Case, *, decided_only: bool = False) -> dict[str, dict[str, Shares]]:
    """By member and group. An estimate takes a round that awaits its award as it stands."""
    return case_shares(judged_rounds(case, decided_only=decided_only).values())


def judged_rounds(case: Case, *, decided_only: bool = False) -> dict[Auction, JudgedRound]:
    states = ENDED if decided_only else (*ENDED, Auction.State.CLOSED)
    ended = Auction.objects.filter(portfolio__case=case, state__in=states)
    rounds = ended.with_format(lambda format: not format.is_request)
    return {e: judged_round(e) for e in rounds.select_related("calculation", "portfolio__group")}


def fine_for_not_bidding(invitation: Invitation) -> Money | None:
    """Released. None where there is no fine, or where its amount would give away the unit count."""
    format = invitation.auction.mechanism
    if format.hides_units or format.is_request:
        return None
    return format.fine(valuation.duty_of(invitation))


def agreed_amount(firm: Member, group: LiquidationGroup) -> Money | None:
    """In a direct client's participation agreement."""
    agreement = firm.client_agreements.filter(group=group).first()
    return firm.book.money(agreement.amount) if agreement else None


def owed(portfolio: CaseGroup) -> list[Penalty]:
    """Not yet invoiced: at most one per member and portfolio."""
    return _corrections(portfolio)[0]


def outdated(portfolio: CaseGroup) -> list[Penalty]:
    """Unpaid invoices that a reversal, a later round or a later booking has made wrong."""
    return _corrections(portfolio)[1]


def against(portfolio: CaseGroup, firm: Member) -> list[Penalty]:
    """The firm's invoices that hold and, once the group is closed out, those still to be sent."""
    to_send, wrong = _corrections(portfolio) if portfolio.closed_at else ([], [])
    sent = [each for each in portfolio.penalties.filter(firm=firm) if each not in wrong]
    return sent + [each for each in to_send if each.firm_id == firm.pk]


def _corrections(portfolio: CaseGroup) -> tuple[list[Penalty], list[Penalty]]:
    """The invoices to send, and those to withdraw. What was paid counts toward what is due."""
    due = {_debt(each): each for each in (*_earned(portfolio), *_client_claims(portfolio))}
    invoices = list(portfolio.penalties.all())
    for each in invoices:
        if each.paid_at and _debt(each) in due:
            due[_debt(each)].amount -= each.amount
    wrong = []
    for each in invoices:
        if not each.paid_at:
            right = due.get(_debt(each))
            if right and (right.kind, right.amount) == (each.kind, each.amount):
                del due[_debt(each)]
            else:
                wrong.append(each)
                if right:
                    right.amount -= each.part_paid
    return [each for each in due.values() if each.amount > 0], wrong


def _debt(penalty: Penalty) -> tuple[int, UUID | None]:
    """A direct client owes once for all of a group's hedging auctions."""
    return penalty.firm_id, None if _is_client_claim(penalty) else penalty.lot


def _is_client_claim(penalty: Penalty) -> bool:
    return penalty.auction.mechanism.is_hedge


def _earned(portfolio: CaseGroup) -> Iterator[Penalty]:
    """Each member's worst round for each portfolio that was auctioned."""
    firms = {firm.code: firm for firm in portfolio.book.members.all()}
    auctions = portfolio.auctions.liquidations()
    for lot in _lots(auctions.select_related("calculation")):
        charges = defaultdict(list)
        for auction in lot:
            for code, own in standing(auction).items():
                charges[code].append(_charge(portfolio, auction, firms[code], own))
        # A claim replaces the member's fines, even once take-ups have brought it to nothing.
        for code in sorted(charges):
            yield max(charges[code], key=lambda each: (each.kind == "claim", each.amount))


def _client_claims(portfolio: CaseGroup) -> Iterator[Penalty]:
    for each in portfolio.client_liabilities.select_related("firm", "auction"):
        if (whole := _liable_for(each)) is not None:
            share = Money.rounded(Fraction(each.junior) * whole.fraction, whole.currency)
            yield Penalty(
                portfolio=portfolio,
                auction=each.auction,
                lot=each.auction.lot,
                firm=each.firm,
                kind="claim",
                amount=share.amount,
            )


def _liable_for(liability: ClientLiability) -> Money | None:
    if liability.agreed_amount is None:
        return agreed_amount(liability.firm, liability.portfolio.group)
    return liability.book.money(liability.agreed_amount)


def _charge(
    portfolio: CaseGroup, auction: Auction, firm: Member, own: ParticipantResult
) -> Penalty:
    kind, due = ("claim", own.claim) if auction.residual_loss and own.missed else ("fine", own.fine)
    amount = due.fraction / Fraction(auction.closing_rate)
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
    if not any(_corrections(portfolio)):
        raise Refused("Nothing is left to invoice.")


def invoice(by: User, portfolio: CaseGroup) -> None:
    with writing(portfolio.book, portfolio):
        check_invoicing(portfolio)
        _correct(by, portfolio, lambda _: True)


def invoice_direct_clients(by: User | None, portfolio: CaseGroup) -> None:
    _correct(by, portfolio, _is_client_claim)


def _correct(by: User | None, portfolio: CaseGroup, chosen: Callable[[Penalty], bool]) -> None:
    for liability in portfolio.client_liabilities.filter(agreed_amount=None):
        if (whole := _liable_for(liability)) is not None:
            liability.agreed_amount = whole.amount
            liability.save()
    to_send, to_withdraw = _corrections(portfolio)
    for penalty in filter(chosen, to_withdraw):
        _withdraw_invoice(by, penalty)
    together = defaultdict(list)
    for penalty in filter(chosen, to_send):
        _book_invoice(by, penalty)
        together[penalty.firm_id, penalty.auction.batch_id or penalty.pk].append(penalty)
    for first, *more in together.values():
        if more:
            subject = f"Invoices: {first.auction.batch} for {first.firm.code}"
            quote = f"Their references are {', '.join(e.reference for e in (first, *more))}."
            _tell(first, subject, f"Sign in to see the {len(more) + 1} invoices. {quote}")
        else:
            quote = f"Pay it with the reference {first.reference}."
            _tell(first, f"Invoice: {first}", f"Sign in to see the invoice. {quote}")


def _book_invoice(by: User | None, penalty: Penalty) -> None:
    amount = penalty.book.money(penalty.amount)
    penalty.invoiced_at = penalty.book.now()
    penalty.save()
    _post(penalty, str(penalty), amount)
    penalty.case.record(by, "penalty.invoiced", f"Invoiced {penalty}: {amount}.", about=penalty)


def _withdraw_invoice(by: User | None, penalty: Penalty) -> None:
    """The ledger and the audit log keep both the invoice and its withdrawal. One that is partly
    paid stays, for what was paid."""
    amount = penalty.owed
    _post(penalty, f"Withdrawn: {penalty}", -amount)
    text = f"Withdrew {penalty}: {amount} is no longer what is due."
    penalty.case.record(by, "penalty.withdrawn", text, about=penalty)
    advice = f"Do not pay {penalty.reference}. If another amount is due, you get a new invoice."
    _tell(penalty, f"Invoice withdrawn: {penalty}", advice)
    if penalty.part_paid:
        penalty.amount, penalty.part_paid = penalty.part_paid, Decimal(0)
        penalty.paid_at = penalty.book.now()
        penalty.save()
    else:
        penalty.delete()


def _post(penalty: Penalty, memo: str, amount: Money) -> None:
    debtor = accounts.Account(accounts.RECEIVABLE, penalty.firm.code)
    income = accounts.Account(accounts.PENALTIES, penalty.kind)
    post(penalty.book, memo, [accounts.Move(debtor, income, amount.minor)])


def _tell(penalty: Penalty, subject: str, text: str) -> None:
    url = f"{penalty.firm.get_absolute_url()}liability/"
    notify(penalty.book, {penalty.firm_id: Message(subject, text, url)})


def may_be_stated(auction: Auction) -> bool:
    """A two-way auction's fine gives away its unit count, while another round could follow."""
    return bool(auction.known_units or auction.portfolio.closed_at)
