"""People and simulated seats never share a figure, so a drill's penalties are totalled apart."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from auctions.models import Auction
from auctions.rules.result import AuctionResult, ParticipantResult
from dmp.core.words import counted
from dmp.wording import marks_seats

IN_PERSON, SIMULATED = "in person", "simulated"


def totalled_apart(auction: Auction) -> Callable[[AuctionResult], dict[str, AuctionResult]]:
    """Cuts a result by whose it is. With no simulated seat, and in v1, it stays whole under ""."""
    bots = set()
    if auction.book.is_drill and marks_seats.get():
        bots = {code for code, each in auction.invitations.by_code().items() if each.is_simulated}

    def apart(result: AuctionResult) -> dict[str, AuctionResult]:
        if not bots:
            return {"": result}
        parts: dict[str, dict[str, ParticipantResult]] = defaultdict(dict)
        for code, own in result.participants.items():
            parts[SIMULATED if code in bots else IN_PERSON][code] = own
        return {whose: replace(result, participants=parts[whose]) for whose in sorted(parts)}

    return apart


def labelled(name: str, whose: str) -> str:
    return f"{name}, {whose}" if whose else name


def winners(auction: Auction, result: AuctionResult) -> str:
    nouns = {"": "firm", IN_PERSON: "firm", SIMULATED: "simulated seat"}
    return " and ".join(
        counted(count, nouns[whose]) + f" {IN_PERSON}" * (whose == IN_PERSON)
        for whose, part in totalled_apart(auction)(result).items()
        if (count := sum(bool(own.won) for own in part.participants.values()))
    )
