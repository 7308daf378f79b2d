"""These names were released at this address."""

from auctions.models.invitations import Invitation, Question
from auctions.models.penalties import Penalty
from auctions.models.rounds import Auction, AuctionItem

__all__ = ["Auction", "AuctionItem", "Invitation", "Penalty", "Question"]
