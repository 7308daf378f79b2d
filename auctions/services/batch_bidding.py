"""One firm's bids for several lots of a batch. All are taken, or none."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime

from django.db import transaction

from auctions.models import Batch, Invitation, PendingBid, Submission
from auctions.services import bidding
from auctions.services.telling import in_one_message
from dmp.core.errors import Invalid, Problem, Refused
from dmp.users.models import User


@contextmanager
def about(invitation: Invitation) -> Iterator[None]:
    """A refusal keeps its kind, and says which lot it is about."""
    try:
        yield
    except Invalid as error:
        causes = (f"{invitation.auction}: {each}" for each in error.problems)
        raise Invalid(Problem("", cause) for cause in causes) from None
    except Refused as refusal:
        raise type(refusal)(f"Nothing was sent. {invitation.auction}: {refusal}") from None


def submit(
    by: User, batch: Batch, bids: Mapping[Invitation, bidding.Bid]
) -> list[Submission | PendingBid]:
    sent = []
    with transaction.atomic(), in_one_message(batch, "Approval needed"):
        # Staff lock the lots in this order too.
        for invitation in sorted(bids, key=lambda each: each.auction.number):
            with about(invitation):
                sent.append(bidding.submit(by, invitation, bids[invitation]))
    return sent


def approve(by: User, waiting: Iterable[PendingBid], at: datetime) -> list[Submission]:
    sent = []
    with transaction.atomic():
        for pending in sorted(waiting, key=lambda each: each.invitation.auction.number):
            with about(pending.invitation):
                sent.append(bidding.approve(by, pending, at))
    return sent
