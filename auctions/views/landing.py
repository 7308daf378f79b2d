"""Bidders: signing in leads to the auction that is open."""

from collections.abc import Iterator

from auctions import access
from auctions.models import Auction
from dmp.console.registries import Need, Urgency, needs
from dmp.users.models import User


def open_auctions(user: User) -> Iterator[Need]:
    running = access.invitations(user).filter(auction__state=Auction.State.OPEN)
    for each in () if user.is_staff else running.select_related("auction__batch", "via"):
        if not access.why_void(each):
            batch = each.auction.batch
            url = batch.bidders_url if batch else each.get_absolute_url()
            yield Need(each.auction.book, Urgency.DEADLINE, url)


needs.add("auctions", open_auctions)
