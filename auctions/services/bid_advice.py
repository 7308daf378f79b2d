"""What a bidder is told of lines that will not count, and of missing its minimum."""

from auctions.models import Auction, Invitation
from auctions.rules.advice import why_in_doubt, why_not_counted
from auctions.rules.document import Line
from auctions.services import penalties, valuation
from dmp.core.words import counted


def counted_units(auction: Auction, lines: list[Line]) -> int:
    """Those that can count. An all-or-nothing line prices every unit."""
    valid = [line for line in lines if not why_not_counted(line, auction.max_spread)]
    return sum(auction.units if line.all_or_nothing else line.size for line in valid)


def units_short(invitation: Invitation, lines: list[Line]) -> int:
    return max(invitation.min_units - counted_units(invitation.auction, lines), 0)


def doubt_of(auction: Auction, line: Line) -> str:
    return why_not_counted(line, auction.max_spread) or why_in_doubt(line, auction.distance)


def shortfall(invitation: Invitation, lines: list[Line]) -> str:
    short = units_short(invitation, lines)
    return f"This leaves you {counted(short, 'unit')} short of your minimum." if short else ""


def warnings(invitation: Invitation, lines: list[Line]) -> list[str]:
    """For a program, which is shown no review."""
    doubts = (doubt_of(invitation.auction, line) for line in lines)
    found = [f"Line {number}. {doubt}" for number, doubt in enumerate(doubts, start=1) if doubt]
    return [*found, short] if (short := shortfall(invitation, lines)) else found


def cost_of_missing(invitation: Invitation) -> str:
    if invitation.via:
        return (
            f"Nothing for your firm. Your valid units count toward the minimum of "
            f"{invitation.via.name}, which bears any penalty."
        )
    if not invitation.min_units:
        return "Nothing: bidding is voluntary."
    format = invitation.auction.mechanism
    if format.is_hedge and invitation.is_direct_client:
        return client_liability(invitation, "your missed share")
    return format.cost_of_missing(valuation.duty_of(invitation))


def client_liability(invitation: Invitation, share: str) -> str:
    amount = penalties.agreed_amount(invitation.firm, invitation.auction.portfolio.group)
    stated = "" if amount is None else f", {amount}"
    return (
        f"If the loss reaches the surviving members, you are invoiced {share} of the amount in "
        f"your agreement{stated}."
    )
