"""The units that a two-way auction left: who took them up, and what the CCP lost on them."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from django.db.models import Manager, QuerySet

from auctions.calculations import with_take_ups
from auctions.models import Auction, Invitation
from auctions.rules.result import ParticipantResult
from auctions.rules.unsold import first_out, units_taken
from auctions.services import closing, penalties, setup
from auctions.services.telling import tell_firm
from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, PositionTransfer, Trade
from dmp.cases.services.positions import Leg, book_trade, require_held
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market import quotes
from dmp.market.models import Margining
from dmp.users.models import User

RESULT_STANDS = (Auction.State.AWARDED, Auction.State.FAILED)
LOWER_A_CLAIM = (Trade.Kind.TAKE_UP, Trade.Kind.SALE)


def units_left(auction: Auction) -> int:
    return auction.outcome.unsold - sum(auction.invitations.values_list("taken_up", flat=True))


def units_on_hand(auction: Auction) -> int:
    """Of the units that an ended round did not sell, those that another round or a take-up can
    still have. A client that joined since may hold the same contracts, so the open book alone does
    not say."""
    left = auction.outcome.unsold if auction.state == Auction.State.AWARDED else auction.units
    if auction.hedge_id or not left:
        return left
    unit = dict(auction.items.values_list("instrument", "quantity"))
    left -= _gone_in_the_lot(auction, unit) + _sold_to_participants(auction)
    held = dict(
        cases.open_book(auction.case, auction.portfolio.group).values_list("instrument", "net")
    )
    return max(min(left, *(held.get(id, 0) // quantity for id, quantity in unit.items())), 0)


def _gone_in_the_lot(auction: Auction, unit: dict[int, int]) -> int:
    """Since this round closed: later rounds' awards, and take-ups recorded on any round. They move
    whole units, so one instrument counts them."""
    trades = _since_the_close(auction).filter(auctions__lot=auction.lot)
    instrument, size = next(iter(unit.items()))
    moved = PositionTransfer.objects.filter(trade__in=trades, instrument=instrument)
    return sum(moved.exclude(source=None).values_list("quantity", flat=True)) // size


def _sold_to_participants(auction: Auction) -> int:
    """In independent sales."""
    if not auction.invitations.filter(taken_up__gt=0).exists():
        return 0
    return sum(_taken(auction, _later_trades(auction), (Trade.Kind.SALE,)).values())


def has_unsold(auction: Auction) -> bool:
    claims = auction.mechanism.penalises_only_if_unsold
    return claims and auction.state in RESULT_STANDS and auction.outcome.unsold > 0


def is_paid(auction: Auction) -> bool:
    invoices = auction.portfolio.penalties.filter(lot=auction.lot)
    return any(each.paid_at or each.part_paid for each in invoices)


def is_invoiced(auction: Auction) -> bool:
    """Unpaid invoices are freed by reopening the group, and once they are no longer right."""
    portfolio = auction.portfolio
    invoices = portfolio.penalties.filter(lot=auction.lot)
    final = portfolio.closed_at and invoices.filter(invoiced_at__gte=portfolio.closed_at).exists()
    stands = bool(final) and all(each.lot != auction.lot for each in penalties.outdated(portfolio))
    return stands or is_paid(auction)


def check_has_unsold(auction: Auction) -> None:
    if not has_unsold(auction):
        raise Refused("This is for a two-way auction that ended with units unsold.")
    if is_invoiced(auction):
        raise Refused("The penalties have been invoiced.")


def with_unsold(portfolio: CaseGroup) -> list[Auction]:
    ended = portfolio.auctions.with_format(lambda format: format.penalises_only_if_unsold)
    ended = ended.filter(state__in=RESULT_STANDS)
    return [each for each in ended.select_related("calculation") if has_unsold(each)]


def worst_winning_price(auction: Auction) -> Decimal | None:
    """What the last winner paid per unit; negative if it was paid."""
    lines = auction.outcome.lines if auction.calculation_id else ()
    return min((line.price for line in lines if line.price is not None), default=None)


def _since_the_close(auction: Auction, including: Trade | None = None) -> QuerySet[Trade]:
    """Without its own award. Of reversed trades, only that which is named."""
    made = auction.portfolio.trades
    return (
        (made.standing() | made.filter(pk__in=[including.pk] if including else []))
        .filter(at__gte=auction.closes_at)
        .exclude(kind=Trade.Kind.HEDGE)
        .exclude(pk__in=auction.trades.filter(kind=Trade.Kind.AUCTION))
    )


def _later_trades(auction: Auction, including: Trade | None = None) -> dict[Trade, dict[int, Leg]]:
    return _with_legs(_since_the_close(auction, including), PositionTransfer.objects)


def _with_legs(
    chosen: QuerySet[Trade], transfers: Manager[PositionTransfer]
) -> dict[Trade, dict[int, Leg]]:
    """In order, with their legs by instrument."""
    if not (trades := list(chosen.select_related("counterparty"))):
        return {}
    legs: dict[int, dict[int, Leg]] = defaultdict(dict)
    moved = transfers.filter(trade__in=trades).exclude(source=None)
    for trade, id, quantity, mark in moved.values_list("trade", "instrument", "quantity", "mark"):
        legs[trade][id] = Leg(id, quantity, mark)
    return {each: legs[each.pk] for each in trades}


def _quantities(legs: dict[int, Leg]) -> dict[int, int]:
    return {id: leg.quantity for id, leg in legs.items()}


def taken_up(auction: Auction, without: Trade | None = None) -> dict[Invitation, int]:
    """At the auction price or in an independent sale. What an uninvited client buys counts for
    its member."""
    trades = _since_the_close(auction).exclude(pk__in=[without.pk] if without else [])
    if not (last := trades.filter(kind__in=LOWER_A_CLAIM).last()):
        return dict.fromkeys(auction.invitations.all(), 0)
    # Later trades change nothing, and a large award among them must not be stored in its own
    # transaction. Every earlier one was stored before `last` was booked.
    later = _with_legs(trades.filter(pk__lte=last.pk), PositionTransfer.as_stored)
    return _taken(auction, later, LOWER_A_CLAIM)


def _taken(
    auction: Auction, later: dict[Trade, dict[int, Leg]], kinds: Collection[str]
) -> dict[Invitation, int]:
    invitations = {(each.firm_id, each.via_id): each for each in auction.invitations.all()}

    def buyer(trade: Trade) -> Invitation | None:
        if trade.kind not in kinds or (account := trade.counterparty) is None:
            return None
        client, member = account.client_id, account.member_id
        roles = ((client, member), (client, None), (member, None))
        return next((invitations[role] for role in roles if role in invitations), None)

    trades = [(buyer(trade), _quantities(legs)) for trade, legs in later.items()]
    unit = {leg.instrument: leg.quantity for leg in setup.legs(auction)}
    taken = units_taken(unit, auction.units, auction.outcome.unsold, trades)
    return {each: taken.get(each, 0) for each in invitations.values()}


def losses(auction: Auction, including: Trade | None = None) -> dict[Trade, Money]:
    """What each later trade lost on unsold units, against the prices at which the auction valued
    them. A trade that also closed other positions counts by value."""
    if not (trades := _later_trades(auction, including)):
        return {}
    unsold = {leg.instrument: leg for leg in setup.legs(auction, auction.outcome.unsold)}
    traded = PositionTransfer.objects.filter(trade__in=list(trades)).values("instrument")
    instruments = auction.book.instruments.filter(pk__in=traded).defer("terms").in_bulk()
    rates = quotes.rates(auction.book)

    def value(id: int, quantity: int, price: Decimal) -> Fraction:
        each = instruments[id]
        rate = rates.rate(each.currency, auction.currency)
        return quantity * Fraction(each.multiplier) * Fraction(price) * rate

    found = {}
    parts = first_out(_quantities(unsold), map(_quantities, trades.values()))
    for (trade, legs), part in zip(trades.items(), parts, strict=True):
        if not part:
            continue
        paid_for = (
            e for e in legs.values() if instruments[e.instrument].margining != Margining.FUTURES
        )
        cash = trade.cash.fraction * rates.rate(trade.currency, auction.currency)
        premium = sum(value(*leg) for leg in paid_for) - cash
        whole = sum(abs(value(*leg)) for leg in legs.values())
        own = sum(abs(value(id, quantity, legs[id].mark)) for id, quantity in part.items())
        contracts = Fraction(
            sum(map(abs, part.values())), sum(abs(e.quantity) for e in legs.values())
        )
        share = Fraction(own) / whole if whole else contracts
        move = sum(value(id, size, unsold[id].mark - legs[id].mark) for id, size in part.items())
        found[trade] = Money.rounded(move + premium * share, auction.currency)
    return found


def loss_from_trades(auction: Auction) -> Money:
    return max(Money.total(losses(auction).values(), auction.currency), auction.money("0"))


def awaiting_loss(portfolio: CaseGroup) -> list[Auction]:
    """Those whose fines should become claims. Of several rounds, only the last is asked about."""
    ended = set(portfolio.auctions.filter(state__in=RESULT_STANDS).values_list("lot", "round"))
    return [
        each
        for each in with_unsold(portfolio)
        if each.residual_loss is None
        and (each.lot, each.round + 1) not in ended
        and any(own.missed for own in each.outcome.participants.values())
        and not is_invoiced(each)
        and loss_from_trades(each)
    ]


def take_up(by: User, invitation: Invitation, units: int, price: Decimal | None) -> Trade:
    auction = invitation.auction
    with writing(auction.book, auction, invitation):
        check_has_unsold(auction)
        if units > (left := units_on_hand(auction)):
            raise Invalid.at("units", f"The auction has only {counted(left, 'unit')} left.")
        if (price := worst_winning_price(auction) if price is None else price) is None:
            raise Invalid.at("price", "Nothing was sold, so there is no auction price.")
        legs = setup.legs(auction, units)
        require_held(auction.portfolio, legs)
        setup.require_free(auction.portfolio, (leg.instrument for leg in legs))
        trade = book_trade(
            auction.portfolio,
            Trade.Kind.TAKE_UP,
            legs,
            auction.money(price * units),
            counterparty=invitation.firm.trading_account(invitation.via),
            reference=str(auction),
            left_out=auction.left_out.all(),
        )
        auction.trades.add(trade)
        follow_trades(by, auction.portfolio)
        auction.refresh_from_db()
        invitation.refresh_from_db()
        tell_firm(invitation, "Take-up", "The units that your firm took up are booked.")
        return trade


def follow_trades(by: User, portfolio: CaseGroup) -> None:
    """Brings the claims in line with the trades that stand. The caller holds the book's lock."""
    for auction in with_unsold(portfolio):
        changed = {each: n for each, n in taken_up(auction).items() if n != each.taken_up}
        if changed and not is_paid(auction):
            recalculate(auction)
            for each, units in changed.items():
                auction.record(
                    by, "taken_up", f"{each.code} has taken up {counted(units, 'unit')}."
                )


def _by_code(taken: dict[Invitation, int]) -> dict[str, int]:
    return {each.code: units for each, units in taken.items()}


def recalculate(auction: Auction) -> None:
    taken = taken_up(auction)
    for invitation, units in taken.items():
        invitation.taken_up = units
    Invitation.objects.bulk_update(taken, ["taken_up"])
    closing.store(auction, with_take_ups(auction.stored, _by_code(taken), auction.residual_loss))


def changes(auction: Auction, loss: Decimal | None, without: Trade | None = None) -> Iterator[str]:
    """What each member would owe with this loss, beside what it owes now."""

    def owes(own: ParticipantResult) -> str:
        if own.claim:
            return f"a claim of {own.claim}"
        return f"a fine of {own.fine}" if own.fine else "nothing"

    amended = with_take_ups(auction.stored, _by_code(taken_up(auction, without)), loss)
    after = amended.result.participants
    for code, own in sorted(auction.outcome.participants.items()):
        if owes(own) != owes(after[code]):
            yield f"{code} will owe {owes(after[code])}, where it now owes {owes(own)}."


def set_residual_loss(by: User, auction: Auction, amount: Decimal) -> None:
    with writing(auction.book, auction):
        check_has_unsold(auction)
        loss = money_at("amount", amount, auction.currency)
        auction.residual_loss = amount
        recalculate(auction)
        auction.record(by, "residual_loss", f"the loss on the unsold units is {loss}.")


@dataclass
class ResidualLoss(Proposal):
    kind = "residual_loss"
    auction: Auction
    amount: Decimal
    reason: str = ""

    def title(self) -> str:
        return f"Set the loss on the unsold units of {self.auction}"

    def describe(self) -> list[str]:
        auction = self.auction
        check_has_unsold(auction)
        loss = money_at("amount", self.amount, auction.currency)
        shown = loss_from_trades(auction)
        old = auction.residual_loss
        return [
            f"The loss on {counted(auction.outcome.unsold, 'unsold unit')} becomes {loss}. "
            f"It was {'not set' if old is None else auction.money(old)}.",
            "That is what the trades show."
            if loss == shown
            else f"The trades show {shown}, which differs by {abs(loss - shown)}.",
            *([f"Reason: {self.reason}"] if self.reason else []),
            *(list(changes(auction, self.amount)) or ["No fine or claim changes."]),
        ]

    def execute(self, by: User) -> Auction:
        set_residual_loss(by, self.auction, self.amount)
        return self.auction
