"""Another round for what an auction left unsold."""

from auctions.models import Auction
from auctions.rules.shares import ENDED
from auctions.services import hedging, rounds, setup, unsold
from dmp.books.services import writing
from dmp.cases.services.positions import require_open
from dmp.core.errors import Refused
from dmp.users.models import User

State = Auction.State


def check_rest(auction: Auction) -> int:
    """Gives the units that another round would offer."""
    require_open(auction.portfolio)
    if auction.state not in ENDED:
        raise Refused("This round has not ended with a result.")
    later = auction.portfolio.auctions.filter(lot=auction.lot, number__gt=auction.number)
    if follower := later.exclude(state=State.CANCELLED).first():
        raise Refused(f"{follower} has followed this round.")
    if auction.hedge and auction.state == State.AWARDED:
        raise Refused("Propose a new hedge for the risk that is left.")
    if auction.hedge:
        hedging.check_executable(auction.hedge)
    if not (units := unsold.units_on_hand(auction)):
        raise Refused("No whole unit of this auction is left.")
    return units


def has_rest(auction: Auction) -> bool:
    try:
        return bool(check_rest(auction))
    except Refused:
        return False


def auction_rest(by: User, auction: Auction, timing: setup.Timing) -> Auction:
    """Drafts it with the same unit and terms. After a round that sold nothing it is a last look."""
    with writing(auction.book, auction):
        units = check_rest(auction)
        if not auction.hedge:
            instruments = auction.items.values_list("instrument", flat=True)
            setup.require_free(auction.portfolio, instruments)
        return rounds.next_round(by, auction, timing, units)
