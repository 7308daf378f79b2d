"""Which of a firm's bids is the later one, when the clocks cannot be trusted.

The latest stamp stands. So that a slow clock cannot undo an amendment, a bid is stamped just after
the one that stands, unless the two are known to have been in flight together. That is known without
comparing clocks: after the bid arrived, this process saw the chain without the other one.
"""

import time
from collections import deque
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from django.db.models import OuterRef, Subquery

from auctions.models import Auction, Submission

INSTANT = timedelta(microseconds=1)


class Sighting(NamedTuple):
    """At `tick` on this process's monotonic clock, no bid beyond `place` was committed."""

    tick: float
    auction_id: UUID
    place: int


# Enough for the longest wait of a bid.
_sightings = deque[Sighting](maxlen=20_000)


def note_head(auction_id: UUID, place: int) -> None:
    """Call it under the auction's lock."""
    _sightings.append(Sighting(time.monotonic(), auction_id, place))


def look_at_heads() -> None:
    """While bids wait here, other processes may commit later ones."""
    tick = time.monotonic()
    chain = Submission.objects.filter(auction=OuterRef("pk")).order_by("-place")
    heads = Auction.objects.filter(state=Auction.State.OPEN).order_by()
    for auction_id, place in heads.values_list("pk", Subquery(chain.values("place")[:1])):
        _sightings.append(Sighting(tick, auction_id, place or 0))


def _committed_since(arrived: float, other: Submission) -> bool:
    return any(
        each.tick > arrived and each.auction_id == other.auction_id and each.place < other.place
        for each in _sightings.copy()
    )


def settle(new: Submission, arrived: float | None, closes_at: datetime, *, saw_it: bool) -> str:
    """For a bid stamped before the one that stands. Gives a note for the audit log.

    `saw_it` says that the sender named the version to replace.
    """
    standing = new.invitation.submissions.defer("sealed").latest("received_at", "place")
    together = not saw_it and (arrived is None or _committed_since(arrived, standing))
    if together and new.received_at < (standing.clock_read or standing.received_at):
        new.overtaken_by = standing.version
        return f" Version {standing.version} was received later, and stands."
    new.clock_read = new.received_at
    # Of equal stamps the later in the chain stands, so this need not pass the deadline.
    new.received_at = max(standing.received_at, min(standing.received_at + INSTANT, closes_at))
    return f" It follows version {standing.version}, although the clock read earlier."
