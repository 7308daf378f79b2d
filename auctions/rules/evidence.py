"""Checking an auction's evidence offline: receipts, the chain, and the bids behind the result."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from auctions.rules.formats import format_named
from auctions.rules.shares import ENDED, JudgedRound, Shares, case_shares
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import as_bid
from dmp.audit.rules import broken_links, link
from dmp.core.documents import Json
from dmp.core.signatures import Checker, digest

FIXED_PRICES = ("max_spread", "distance", "risk_parameter")
# The commitment proves the reserve, and a cut is signed when it is made.
NOT_LOCKED = ("bids", "residual_loss", "reserve", "award_units")
NOT_AS_COMMITTED = "the direction or the unit count is not the one committed to before opening"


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


def locked_figures(terms: Json, weight: Json | None, salt: str) -> str:
    """A digest of all that a result depends on, apart from the bids and what follows the award."""
    fixed = {key: value for key, value in terms.items() if key not in NOT_LOCKED}
    fixed["participants"] = [
        {key: value for key, value in each.items() if key != "taken_up"}
        for each in terms["participants"]
    ]
    return digest([salt, fixed, weight])


def _receipt_faults(receipt: Json, checker: Checker) -> Iterator[str]:
    if not checker.signed(
        {"entry": receipt["entry"], "link": receipt["link"]}, receipt["signature"]
    ):
        yield "its receipt's signature does not hold"
    if "content" in receipt and digest(receipt["content"]) != receipt["entry"]["commitment"]:
        yield "its content was changed: it does not match the receipt's commitment"


def auction_faults(auction: Json, calculation: Json, checker: Checker) -> Iterator[str]:
    yield from commitment_faults(auction, checker)
    yield from _chain_faults(auction, checker)
    yield from _input_faults(auction, calculation["input"])
    yield from _limit_faults(auction, calculation["input"], checker)


def _limit_faults(auction: Json, used: Json, checker: Checker) -> Iterator[str]:
    """The result stops at the reserve that was committed to, or at the signed cut if stricter."""
    opening, sealed = auction["commitment"]["content"], auction.get("reserve")
    if opening.get("reserve") != (sealed and digest(sealed)):
        yield "the reserve is not the one committed to before opening"
    cut = auction["cut"]["content"] if auction.get("cut") else {}
    if cut and not checker.signed(cut, auction["cut"]["signature"]):
        yield "the signature on the cut does not hold"
    if cut and cut["auction"] != opening["auction"]:
        yield "the cut is another auction's"
    side = auction["secret"]["side"]
    prices = [] if cut.get("price") is None else [Decimal(cut["price"])]
    if sealed and sealed["price"] is not None:
        prices.append(as_bid(Decimal(sealed["price"]), side))
    due = (max if side == "bid" else min)(prices, default=None)
    if due != (None if used.get("reserve") is None else Decimal(used["reserve"])):
        yield "the result stops at another price than the reserve or the cut"
    if used.get("award_units") != cut.get("units"):
        yield "the result stops at another number of units than the cut"


def _chain_faults(auction: Json, checker: Checker) -> Iterator[str]:
    head = auction["head"]["content"]
    submissions = auction["submissions"]
    start = digest(auction["commitment"]["content"])
    deadline = datetime.fromisoformat(head["closes_at"])
    firms = {id: each["id"] for id, each in auction["terms"]["invited"].items()}
    names = [
        f"bid {place} ({firms.get(each['entry']['invitation'], 'not invited')})"
        for place, each in enumerate(submissions, 1)
    ]
    for name, submission in zip(names, submissions, strict=True):
        yield from (f"{name}: {fault}" for fault in _receipt_faults(submission, checker))
        if datetime.fromisoformat(submission["entry"]["received_at"]) > deadline:
            yield f"{name}: it was received after the deadline"
    for place in broken_links(start, ((hidden(s["entry"]), s["link"]) for s in submissions)):
        yield f"{names[place - 1]}: the chain breaks here, so a bid was dropped, added or reordered"
    if (submissions[-1]["link"] if submissions else start) != head["link"]:
        yield "the chain does not end at its signed head, so a bid was dropped or added at the end"


def _input_faults(auction: Json, used: Json) -> Iterator[str]:
    """The document that gave the result, against what was signed before it."""
    head = auction["head"]["content"]
    secret = auction["secret"]
    if (used.get("units", 1), used.get("side", "bid")) != (secret["units"], secret["side"]):
        yield NOT_AS_COMMITTED
    if digest(auction["terms"]) != auction["commitment"]["content"]["terms"]:
        yield "the terms or the invitations are not the ones committed to before opening"
    # The head is signed, so nobody can drop its figures to pass this.
    if "figures" in head and head["figures"] != locked_figures(
        used, auction["weight"], secret["salt"]
    ):
        yield "the mid-market value, a margin or a parameter is not the one signed at the close"
    invited = auction["terms"]["invited"]
    standing = {id: each for id, each in invited.items() if digest(id) not in head["left_out"]}
    yield from _term_faults(auction["terms"], list(standing.values()), used)
    firms = {id: each["id"] for id, each in standing.items()}
    submitted = standing_lines(auction["submissions"], firms)
    if submitted != used["bids"]:
        whose = _differing_bidders(submitted, used["bids"]) or "their order"
        yield f"the bids that were counted are not the ones submitted: {whose}"


def _differing_bidders(submitted: list[Json], counted: list[Json]) -> str:
    def lines_of(firm: str, lines: list[Json]) -> list[Json]:
        return [line for line in lines if line["by"] == firm]

    firms = sorted({line["by"] for line in (*submitted, *counted)})
    return ", ".join(firm for firm in firms if lines_of(firm, submitted) != lines_of(firm, counted))


def _term_faults(fixed: Json, invited: list[Json], used: Json) -> Iterator[str]:
    announced = (each.key for each in format_named(fixed["format"]).announced)
    for name in dict.fromkeys(("format", *FIXED_PRICES, *announced)):
        if used.get(name) != fixed[name]:
            yield f"the result used another {name} than was committed to"
    present = {each["id"] for each in invited}
    meant = {e["id"]: (e["via"] if e["via"] in present else None, e["min_units"]) for e in invited}
    counted = {e["id"]: (e.get("via"), e.get("min_units", 0)) for e in used["participants"]}
    if differing := sorted(id for id in {*meant, *counted} if meant.get(id) != counted.get(id)):
        yield f"{', '.join(differing)} did not take part as invited"


def share_faults(auctions: Iterable[tuple[Json, Json]], waterfall: Json) -> Iterator[str]:
    """The waterfall's shares and distances, against each auction and its calculation."""
    if any("weight" not in auction for auction, _ in auctions):
        return  # If a weight was signed at the close and is missing, `_input_faults` reports it.
    earned = case_shares(
        _ended_round(auction, calculation)
        for auction, calculation in auctions
        if auction["weight"] and auction["state"] in ENDED
    )
    by_distance = _shares_by_distance(waterfall)
    for member in waterfall["members"]:
        due = earned[member["id"]]
        stated = (member.get(key, {}) for key in ("junior", "senior", "classes", "distance"))
        for group in sorted(set(due).union(*stated)):
            used, own = _shares_used(member, group), due.get(group, Shares())
            for name in sorted({*used.classes, *own.classes} - {"standard"}):
                if used.classes.get(name) != own.classes.get(name):
                    yield f"{member['id']}'s {name} share in {group} does not follow from the bids"
            if used.distance != own.distance and (by_distance or used.distance):
                yield f"{member['id']}'s distance in {group} does not follow from the bids"


def _shares_by_distance(waterfall: Json) -> bool:
    """If no layer does, its document may leave the distances out."""
    layers = waterfall.get("layers") or waterfall.get("parameters", {}).get("layers", [])
    keys = {layer.get("sharing", "pro_rata") for layer in layers if isinstance(layer, dict)}
    return bool(keys - {"pro_rata"})


def _shares_used(member: Json, group: str) -> Shares:
    junior, senior, distance = (
        Fraction(member.get(key, {}).get(group, 0)) for key in ("junior", "senior", "distance")
    )
    others = member.get("classes", {}).get(group, {})
    return Shares(junior, senior, {name: Fraction(own) for name, own in others.items()}, distance)


def _ended_round(auction: Json, calculation: Json) -> JudgedRound:
    weight = auction["weight"]
    return JudgedRound(
        group=weight["group"],
        lot=weight["lot"],
        margin=Fraction(weight["margin"]),
        state=auction["state"],
        had_outage=auction["had_outage"],
        stored=StoredAuction(calculation["input"], calculation["result"]),
    )


def commitment_faults(proof: Json, checker: Checker) -> Iterator[str]:
    """What every participant is given, whether or not it bids."""
    for name in ("commitment", "head"):
        if proof[name] and not checker.signed(proof[name]["content"], proof[name]["signature"]):
            yield f"the signature on the {name} does not hold"
    opening = proof["commitment"]["content"]
    if proof["head"] and proof["head"]["content"]["auction"] != opening["auction"]:
        yield "the head is another auction's"
    if proof["secret"] and digest(proof["secret"]) != opening["secret"]:
        yield NOT_AS_COMMITTED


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
        yield "the firm or its member was in default at the close, or had left: its bid was void"
