"""Closing at the deadline: only here are the bids unsealed."""

from collections.abc import Iterator
from contextlib import contextmanager

from auctions import access
from auctions.calculations import calculated, replayed
from auctions.models import Auction, Batch
from auctions.rules.evidence import locked_figures
from auctions.rules.sealed import ChainHead
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import AuctionTerms, Line
from auctions.services import outages
from auctions.services.chain import lock_bids
from auctions.services.telling import in_one_message, tell_bidders
from auctions.services.terms import terms_of
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.services.losses import store_calculation
from dmp.core.documents import Json
from dmp.core.signatures import digest
from dmp.core.words import counted
from dmp.jobs import drain
from dmp.jobs.failures import failures
from dmp.jobs.services import job
from dmp.market import quotes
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
    outages.keep(failures.unstored())
    with holding(auction):
        if not _is_due(auction):
            return
        auction.state = Auction.State.CLOSED
        auction.outage = "" if by_hand else f"{outage} {outages.failed_bids(auction)}".strip()
        auction.close_untold = auction.batch_id is not None
        auction.clock_doubt = outages.clock_doubt(auction)
        auction.closing_rate = str(quotes.rates(book).rate(book.currency, auction.currency))
        terms = terms_of(auction)
        auction.chain_head = keys.signed(_head(auction, terms).as_json())
        store(auction, calculated(terms.model_copy(update={"bids": _standing_lines(auction)})))
        head = auction.chain_end
        told = (f"closed with the chain at {head}.", auction.outage, auction.clock_doubt)
        auction.record(None, "closed", " ".join(filter(None, told)))
    if auction.batch:
        tell_of_closed_lots(auction.batch)
    else:
        _tell_of_close(auction)
        notify_staff(book, _staff_message(auction))


def _tell_of_close(auction: Auction) -> None:
    head = auction.chain_end
    tell_bidders(
        auction, "Closed", lambda _: f"The result will follow. The chain of bids ends at {head}."
    )


def tell_of_closed_lots(batch: Batch) -> None:
    """In one message, once no lot is left that is due to close."""
    with writing(batch.book), in_one_message(batch, "Closed"):
        closed = list(batch.lots.filter(close_untold=True))
        if not closed or any(map(_is_due, batch.lots.filter(state=Auction.State.OPEN))):
            return
        batch.lots.update(close_untold=False)
        for each in closed:
            _tell_of_close(each)
        troubled = [each for each in closed if each.outage or each.clock_doubt]
        said = [f"{each}: {_staff_message(each).text}" for each in troubled]
        subject = "Outage at" if any(each.outage for each in closed) else "Closed:"
        text = "\n".join([*said, f"Review the results of {counted(len(closed), 'lot')}."])
        notify_staff(batch.book, Message(f"{subject} {batch}", text, batch.get_absolute_url()))


def _head(auction: Auction, terms: AuctionTerms) -> ChainHead:
    """Signed before unsealing, so that no figure can be chosen with the bids in view."""
    last = auction.submissions.order_by("place").last()
    present = auction.invitations.taking_part()
    fallen = auction.invitations.exclude(pk__in=present).values_list("pk", flat=True)
    return ChainHead(
        auction=str(auction.pk),
        link=last.link if last else auction.chain_start,
        closes_at=auction.closes_at.isoformat(),
        left_out=sorted(digest(str(id)) for id in fallen),
        figures=locked_figures(terms.as_document(), auction.weight(), auction.salt),
    )


def _staff_message(auction: Auction) -> Message:
    url = auction.get_absolute_url()
    if auction.outage:
        return Message(f"Outage at {auction}", f"{auction.outage} {outages.CONSIDER_A_RERUN}", url)
    return Message(
        f"Closed: {auction}", f"{auction.clock_doubt} Review the result and award it.".strip(), url
    )


def store(auction: Auction, stored: StoredAuction, title: str = "") -> None:
    title = title or str(auction)
    auction.calculation = store_calculation(auction.case, title, stored.document, stored.output)
    auction.save()


def store_result(auction: Auction, terms: Json) -> None:
    """Released: `store`, from a document."""
    store(auction, replayed(terms))


def _require_closed(auction: Auction) -> None:
    if not auction.chain_head:
        raise RuntimeError("an auction's bids stay sealed until it closes")


def unsealed(auction: Auction) -> list[Json]:
    """Every submission, as the evidence holds it."""
    _require_closed(auction)
    in_order = auction.submissions.order_by("place")
    return [each.receipt | {"content": keys.unseal(each.sealed)} for each in in_order]


def _standing_lines(auction: Auction) -> list[Line]:
    """Each firm's latest submission stands whole. They come in order of receipt."""
    _require_closed(auction)
    firms = {each.pk: code for code, each in auction.invitations.taking_part().by_code().items()}
    received = auction.submissions.order_by("received_at", "place")
    latest = {each.invitation_id: each for each in received}
    return [
        line.model_copy(update={"by": firms[id]})
        for each in received
        if (id := each.invitation_id) in firms and latest[id] is each
        for line in access.unseal(each).lines
    ]
