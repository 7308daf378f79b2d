"""The sealed reserve: the lowest price per unit of the real portfolio that the CCP will take.

It is stored encrypted. No text that is kept or sent holds it, or says which side it is on."""

import secrets
from decimal import Decimal

from auctions.models import Auction
from auctions.rules.sealed import SealedReserve
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.signatures import digest
from dmp.store import keys
from dmp.users.models import User

MAY_APPLY = (
    "A sealed reserve price may apply, and the CCP may award fewer units than it offers. Your "
    "missed units and your grade do not depend on that."
)
NEEDED = (
    "All winners trade at one price here, so one absurd line can set it for every unit. Set a "
    "reserve, or state why there is none."
)


def seal(auction: Auction, price: Decimal | None, why_none: str = "") -> None:
    """For a draft. Having no reserve is sealed too, so that the commitment does not tell."""
    if price is not None and why_none:
        raise Invalid.at("no_reserve_reason", "Give a reserve or a reason for none, not both.")
    # Its own salt, since bidders are shown the auction's once the group is closed out.
    content = SealedReserve(str(auction.pk), price, secrets.token_hex(32)).as_json()
    auction.sealed_reserve, auction.no_reserve_reason = keys.seal(content), why_none
    auction.save(update_fields=["sealed_reserve", "no_reserve_reason"])


def proof(auction: Auction) -> Json | None:
    """What the commitment holds the digest of. Release 0.1.0 sealed none."""
    return keys.unseal(auction.sealed_reserve) if auction.sealed_reserve else None


def price_of(auction: Auction) -> Decimal | None:
    sealed = proof(auction)
    return SealedReserve.read(sealed).price if sealed else None


def commitment(auction: Auction) -> str:
    if not auction.sealed_reserve:
        seal(auction, None, auction.no_reserve_reason)
    return digest(proof(auction))


def check_settable(auction: Auction) -> None:
    if auction.state != Auction.State.DRAFT:
        raise Refused("The CCP commits to its reserve when the auction opens, so this is locked.")


def set_reserve(by: User, auction: Auction, price: Decimal | None, why_none: str = "") -> None:
    with writing(auction.book, auction):
        check_settable(auction)
        seal(auction, price, why_none)
        auction.record(by, "reserve_sealed", "the decision on a reserve was sealed.")


def carry_over(old: Auction, new: Auction) -> None:
    """At the same distance from mid-market."""
    price = price_of(old)
    seal(new, None if price is None else price + new.mid - old.mid, old.no_reserve_reason)


def is_wanting(auction: Auction) -> bool:
    needs_one = auction.mechanism.one_price and not auction.no_reserve_reason
    return needs_one and price_of(auction) is None


def for_approver(auction: Auction) -> str:
    """The seal's digest ties the request to this reserve, whose price the page shows apart."""
    if is_wanting(auction):
        raise Refused(NEEDED)
    if price_of(auction) is None:
        return f"No reserve applies. {auction.no_reserve_reason}".strip()
    return f"A reserve applies, under the seal {digest(proof(auction))[:12]}."
