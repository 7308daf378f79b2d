"""Signed documents. `dmp verify` checks them as they are answered, so each key and spelling is the
one that was signed, and a key that was absent stays absent."""

from typing import Annotated, Any

from pydantic import Field, WithJsonSchema

from auctions import access
from auctions.models import Invitation
from auctions.services import proofs
from dmp.api.endpoints import Call, get
from dmp.api.shapes import DECIMAL, Body, Shape
from dmp.core.errors import Invalid, Refused
from dmp.web.doors import ANYONE, MEMBERS

Spelled = Annotated[str, WithJsonSchema(DECIMAL)]


def _may_be_absent() -> Any:
    return Field(None, exclude_if=lambda value: value is None)


class SealedLine(Shape):
    units: int | None = _may_be_absent()
    bid: Spelled
    ask: Spelled | None = _may_be_absent()
    all_or_nothing: bool | None = _may_be_absent()


class SealedContent(Shape):
    salt: str
    lines: list[SealedLine]


class ChainEntry(Shape):
    auction: str
    invitation: str
    version: int
    received_at: str
    commitment: str = Field(description="The digest of the content.")


class Ed25519Signature(Shape):
    public_key: str
    value: str


class ClosedChain(Shape):
    auction: str
    link: str
    closes_at: str
    left_out: list[str]
    figures: str


class SignedHead(Shape):
    """Signed at the close, before any bid is unsealed."""

    content: ClosedChain
    signature: Ed25519Signature


class HiddenEntry(Shape):
    entry: str


class Receipt(Shape):
    """Proves what the CCP received, and when."""

    entry: ChainEntry
    link: str
    signature: Ed25519Signature
    content: SealedContent


class CountedReceipt(Receipt):
    """After the close it has the last three keys, which prove that the bid was counted."""

    previous: str | None = _may_be_absent()
    later: list[HiddenEntry] | None = _may_be_absent()
    head: SignedHead | None = _may_be_absent()


class ReceiptQuery(Body):
    version: int | None = Field(None, description="The bid that stands, unless given.")


@get("invitations/<invitation>/receipt/", who=MEMBERS)
def get_receipt(call: Call, invitation: Invitation, query: ReceiptQuery) -> CountedReceipt:
    if not (history := access.own_content(call.user, invitation)):
        raise Refused("Your firm has sent no bid.")
    for sent, content in reversed(history):
        if query.version in (None, sent.version):
            return CountedReceipt.model_validate(proofs.full_receipt(sent, content))
    raise Invalid.at("version", f"Your firm has sent versions up to {len(history)}.")


class OpeningDigests(Shape):
    auction: str
    secret: str
    terms: str
    reserve: str | None = _may_be_absent()


class SignedOpening(Shape):
    content: OpeningDigests
    signature: Ed25519Signature


class RevealedSecret(Shape):
    auction: str
    units: int
    side: str
    salt: str


class Commitment(Shape):
    """What the CCP bound itself to when the auction opened."""

    commitment: SignedOpening
    head: SignedHead | None = Field(description="Once the auction has closed.")
    secret: RevealedSecret | None = Field(description="Once the portfolio is closed out.")


@get("invitations/<invitation>/commitment/", who=ANYONE)
def get_commitment(call: Call, invitation: Invitation) -> Commitment:
    if not invitation.auction.commitment:
        raise Refused("It is made when the auction opens.")
    parts = proofs.commitment(invitation.auction)
    return Commitment.model_validate({name: part or None for name, part in parts.items()})
