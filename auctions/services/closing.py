"""Closing at the deadline: only here are the bids unsealed."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction

from auctions.calculations import auction as calculate
from auctions.models import Auction
from auctions.rulebooks import SECTION
from auctions.rules.evidence import standing_lines
from auctions.services.chain import lock_bids
from auctions.services.telling import tell_bidders
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.services.losses import store_calculation
from dmp.core.documents import Json
from dmp.core.money import Exact, number_text, to_decimal
from dmp.core.signatures import digest
from dmp.jobs import drain
from dmp.jobs.services import job
from dmp.market import quotes
from dmp.members.models import Contribution
from dmp.notices.services import Message, notify_staff
from dmp.store import keys


@contextmanager
def holding(auction: Auction) -> Iterator[None]:
    """No bid can commit while this is held."""
    with writing(auction.book, auction):
        lock_bids(auction)
        yield


def _is_due(auction: Auction) -> bool:
    return auction.state == Auction.State.OPEN and auction.book.now() >= auction.closes_at


@job()
def close_auction(book: Book, auction_id: str) -> None:
    auction = Auction.objects.get(pk=auction_id)
    if not _is_due(auction):
        return
    # Bids that came in time must get through first, so this is asked before their lock is taken.
    real_deadline, by_hand = book.real_time_of(auction.closes_at)
    outage = drain.outage_at(real_deadline, book.real_time_of(auction.opened_at or book.now())[0])
    with holding(auction):
        if not _is_due(auction):
            return
        auction.state = Auction.State.CLOSED
        auction.outage = "" if by_hand else outage
        last = auction.submissions.order_by("place").last()
        head = last.link if last else digest(auction.commitment["content"])
        closes_at = auction.closes_at.isoformat()
        fallen = auction.invitations.exclude(firm__suspended_at=None).values_list("pk", flat=True)
        auction.chain_head = keys.signed(
            {
                "auction": str(auction.pk),
                "link": head,
                "closes_at": closes_at,
                "left_out": sorted(digest(str(id)) for id in fallen),
            }
        )
        auction.closing_rate = str(quotes.rates(book).rate(book.currency, auction.currency))
        store_result(auction, document(auction))
        auction.record(None, "closed", f"closed with the chain at {head}. {auction.outage}".strip())
    tell_bidders(
        auction, "Closed", lambda _: f"The result will follow. The chain of bids ends at {head}."
    )
    warning = f"{auction.outage} Consider a rerun: then nobody is penalised for this round."
    text = warning if auction.outage else "Review the result and award it."
    notify_staff(
        book,
        Message(
            f"{'Outage at' if auction.outage else 'Closed:'} {auction}",
            text,
            auction.get_absolute_url(),
        ),
    )


def store_result(auction: Auction, terms: Json) -> None:
    auction.calculation = store_calculation(auction.case, str(auction), terms, calculate(terms))
    auction.save()


def unsealed(auction: Auction) -> list[Json]:
    if not auction.chain_head:
        raise RuntimeError("an auction's bids stay sealed until it closes")
    in_order = auction.submissions.order_by("place")
    return [each.receipt | {"content": keys.unseal(each.sealed)} for each in in_order]


def document(auction: Auction) -> Json:
    rates = quotes.rates(auction.book)
    rate = Fraction(auction.closing_rate)
    invitations = auction.invitations.filter(firm__suspended_at=None).select_related("firm", "via")
    members = {each.firm_id for each in invitations if each.via is None}
    paid_in = Contribution.objects.filter(member__in=cases.survivors(auction.case))
    contributions = dict(paid_in.values_list("member", "amount"))

    def converted(amount: Exact) -> str:
        return number_text(Fraction(amount) * rate)

    participants = [
        {"id": each.firm.code}
        | ({"min_units": each.min_units} if each.min_units else {})
        | ({"via": each.via.code} if each.via and each.via_id in members else {})
        | (
            {"contribution": converted(contributions.get(each.firm_id, 0))}
            if auction.format == Auction.Format.SINGLE_UNIT
            else {}
        )
        for each in invitations
    ]
    margin = converted(auction.portfolio_margin)
    by_format: dict[str, Json] = {
        "two_way": {"side": auction.side, "max_spread": auction.max_spread},
        "hedge": {"side": auction.side, "distance": auction.distance},
        "single_unit": {
            "mid": auction.mid,
            "portfolio_margin": margin,
            "fund_total": converted(sum(contributions.values())),
        },
        "bond": {
            "risk_parameter": auction.risk_parameter,
            "unit_margin": converted(Fraction(auction.portfolio_margin) / auction.units),
            "portfolio_margin": converted(_bond_book_margin(auction)),
        },
    }
    own = {
        k: number_text(v) if isinstance(v, Decimal) else v
        for k, v in by_format[auction.calc_format].items()
    }
    to_own = to_decimal(rates.rate(auction.rules.amounts_currency, auction.currency), 10)
    firms = {str(each.pk): each.firm.code for each in invitations}
    return auction.case.document("auction", SECTION) | {
        "currency": auction.currency,
        "parameters": auction.rules.converted(to_own, auction.currency).as_json(),
        "format": auction.calc_format,
        "units": auction.units,
        **own,
        "participants": participants,
        "bids": standing_lines(unsealed(auction), firms),
    }


def _bond_book_margin(auction: Auction) -> Decimal:
    """The fine is scaled by the whole bond portfolio's margin, not this cluster's."""
    whole = cases.cluster_margins(auction.portfolio, "").get(auction.case.member.code, Decimal(0))
    return max(whole, auction.portfolio_margin)
