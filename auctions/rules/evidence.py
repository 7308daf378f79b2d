"""Checking an auction's evidence offline: receipts, the chain, and the bids behind the result."""

from collections.abc import Iterator
from datetime import datetime

from dmp.audit.rules import broken_links, link
from dmp.core.documents import Json
from dmp.core.signatures import Checker, digest

FIXED_PRICES = ("max_spread", "distance", "risk_parameter")


def link_for(previous: str, entry: Json) -> str:
    return link(previous, hidden(entry))


def hidden(entry: Json) -> Json:
    """The chain holds only an entry's digest, so a member can follow it past others' bids."""
    return {"entry": digest(entry)}


def standing_lines(submissions: list[Json], firms: dict[str, str]) -> list[Json]:
    """Each firm's latest submission stands whole. `firms` names the invitations that take part."""
    by_stamp = sorted(
        submissions, key=lambda each: datetime.fromisoformat(each["entry"]["received_at"])
    )
    latest = {each["entry"]["invitation"]: each for each in by_stamp}
    return [
        {"by": firms[invitation], **line}
        for each in by_stamp
        if (invitation := each["entry"]["invitation"]) in firms and latest[invitation] is each
        for line in each["content"]["lines"]
    ]


def _receipt_faults(receipt: Json, checker: Checker) -> Iterator[str]:
    if not checker.signed(
        {"entry": receipt["entry"], "link": receipt["link"]}, receipt["signature"]
    ):
        yield "its receipt's signature does not hold"
    if "content" in receipt and digest(receipt["content"]) != receipt["entry"]["commitment"]:
        yield "its content was changed: it does not match the receipt's commitment"


def auction_faults(auction: Json, calculation: Json, checker: Checker) -> Iterator[str]:
    opening = auction["commitment"]
    head = auction["head"]
    submissions = auction["submissions"]
    for name, signed in (("commitment", opening), ("chain's head", head)):
        if not checker.signed(signed["content"], signed["signature"]):
            yield f"the signature on the {name} does not hold"
    secret, terms = auction["secret"], calculation["input"]
    used = (terms.get("units", 1), terms.get("side", "bid"))
    if digest(secret) != opening["content"]["secret"] or used != (secret["units"], secret["side"]):
        yield "the direction or the unit count is not the one committed to before opening"
    start = digest(opening["content"])
    deadline = datetime.fromisoformat(head["content"]["closes_at"])
    invited = auction["terms"]["invited"]
    names = [
        f"bid {n} ({invited.get(s['entry']['invitation'], {}).get('id')})"
        for n, s in enumerate(submissions, 1)
    ]
    for name, submission in zip(names, submissions, strict=True):
        yield from (f"{name}: {fault}" for fault in _receipt_faults(submission, checker))
        if datetime.fromisoformat(submission["entry"]["received_at"]) > deadline:
            yield f"{name}: it was received after the deadline"
    for place in broken_links(start, ((hidden(s["entry"]), s["link"]) for s in submissions)):
        yield f"{names[place - 1]}: the chain breaks here, so a bid was dropped, added or reordered"
    if (submissions[-1]["link"] if submissions else start) != head["content"]["link"]:
        yield "the chain does not end at its signed head, so a bid was dropped or added at the end"
    if digest(auction["terms"]) != opening["content"]["terms"]:
        yield "the terms or the invitations are not the ones committed to before opening"
    standing = {k: v for k, v in invited.items() if digest(k) not in head["content"]["left_out"]}
    yield from _term_faults(auction["terms"], list(standing.values()), terms)
    if standing_lines(submissions, {k: v["id"] for k, v in standing.items()}) != terms["bids"]:
        yield "the bids that were counted are not the ones submitted"


def _term_faults(fixed: Json, invited: list[Json], used: Json) -> Iterator[str]:
    for name in ("format", *FIXED_PRICES):
        if used.get(name) != fixed[name]:
            yield f"the result used another {name} than was committed to"
    present = {each["id"] for each in invited}
    meant = {e["id"]: (e["via"] if e["via"] in present else None, e["min_units"]) for e in invited}
    counted = {e["id"]: (e.get("via"), e.get("min_units", 0)) for e in used["participants"]}
    if differing := sorted(id for id in {*meant, *counted} if meant.get(id) != counted.get(id)):
        yield f"{', '.join(differing)} did not take part as invited"


def commitment_faults(proof: Json, checker: Checker) -> Iterator[str]:
    """What every participant is given, whether or not it bids."""
    for name in ("commitment", "head"):
        if proof[name] and not checker.signed(proof[name]["content"], proof[name]["signature"]):
            yield f"the signature on the {name} does not hold"
    if proof["commitment"]["content"]["secret"] != digest(proof["secret"]) and proof["secret"]:
        yield "the direction or the unit count is not the one committed to before opening"


def proof_faults(proof: Json, checker: Checker) -> Iterator[str]:
    """A member's own receipt, followed through the digests of later entries to the signed head."""
    yield from _receipt_faults(proof, checker)
    if "head" not in proof:
        return
    reached = link_for(proof["previous"], proof["entry"])
    if reached != proof["link"]:
        yield "the receipt is not at its stated place in the chain"
    for later in proof["later"]:
        reached = link(reached, later)
    if not checker.signed(proof["head"]["content"], proof["head"]["signature"]):
        yield "the signature on the chain's head does not hold"
    if reached != proof["head"]["content"]["link"]:
        yield "the receipt does not lead to the signed head"
    if digest(proof["entry"]["invitation"]) in proof["head"]["content"]["left_out"]:
        yield "the firm was in default at the close, so its bid was not counted"
