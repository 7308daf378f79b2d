"""One member's charge, from its own inputs and each layer's totals. Names nobody else."""

from collections import Counter
from fractions import Fraction
from math import floor

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Document, Id, Json, NonNegative, Positive, parse
from dmp.core.errors import Invalid
from dmp.core.money import Money, minor_places, number_text
from dmp.core.signatures import Signature
from waterfall.rules.layers import Allocation, Layer
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.recovery_tools import GainsHaircutDocument, GainsHaircutResult, Haircut
from waterfall.rules.result import distances_of, run
from waterfall.rules.segments import (
    ExactRatio,
    Segment,
    Segments,
    Survivor,
    WaterfallDocument,
    member_segments,
)
from waterfall.rules.sharing import Distances, Rank, key_of, ranks
from waterfall.rules.sources import (
    SHARING_WORDS,
    Purse,
    Sharing,
    SourceName,
    layer_title,
    source_title,
)
from waterfall.rules.values import Amount, Result, stated


class Place(Document):
    """Where the member stands in a pool that is shared by distance. It gives sums and a rate,
    because another member's distance would give away its bid."""

    ahead: NonNegative  # held by those who pay before it
    alongside: NonNegative  # held by those who pay with it, itself included
    # In minor units per unit of key. Without one they share by size, or are all used up.
    rate: ExactRatio | None = None


class Pool(Document):
    """Money that is shared. Whether a part gets the odd cent depends on others, so it is told."""

    held: NonNegative
    used: NonNegative
    rounded_up: list[tuple[SourceName, str]] = []
    place: Place | None = None


class LayerTotals(Document):
    sources: list[SourceName]
    sharing: Sharing = "pro_rata"
    groups: dict[Id, Pool]
    across: Pool
    # The member's share passes its `assessment_limit`, so its assessments are in no pool here.
    at_limit: bool = False


class GainsCut(Document):
    """One cash-settled group's haircut: the member's own gain, all gains, and all that was cut."""

    own: NonNegative
    gains: Positive
    cut: NonNegative
    rounded_up: bool


class MemberChargeDocument(CalculationDocument):
    case: Id | None = None
    member: Survivor
    totals: list[LayerTotals]
    gains_cuts: list[GainsCut] = []
    signature: Signature | None = None


class MemberCharge(Result):
    contribution: Amount
    assessment: Amount
    gains_haircut: Amount
    working: list[str]


def charge(terms: MemberChargeDocument, rules: WaterfallParameters) -> MemberCharge:
    # The signed totals say whether assessments were split by class.
    rules = rules.model_copy(update={"layers": [each.sources for each in terms.totals]})
    left = member_segments(terms, terms.member, rules, "member")
    taken: Counter[Purse] = Counter()
    steps = []
    for index, layer in enumerate(terms.totals):
        if layer.at_limit:
            rest = _limit(terms) - taken[Purse.ASSESSMENT]
            taken[Purse.ASSESSMENT] += rest
            left = {each: size for each, size in left.items() if not _assessed_in(layer, each)}
            steps.append(
                f"{layer_title(layer.sources)}: your share would take your assessments past their "
                f"limit of {terms.money(_limit(terms))}. They bear {terms.money(rest)} here, and "
                "the rest passes to the others."
            )
        for group, pool in [*layer.groups.items(), (None, layer.across)]:
            own = {
                segment: size
                for segment, size in left.items()
                if segment.source in layer.sources and group in (None, segment.group) and size
            }
            sharing = layer.sharing if group else "pro_rata"
            parts = _parts(terms, own, pool, sharing, f"totals[{index}]")
            for segment, part in parts.items():
                left[segment] -= part
                taken[segment.purse] += part
            if parts:
                steps.append(_step(terms, group, pool, sharing, own, parts))
    for each in terms.gains_cuts:
        gain, gains, cut = (terms.minor("gains_cuts", v) for v in (each.own, each.gains, each.cut))
        taken[Purse.GAINS_HAIRCUT] += (part := cut * gain // gains + each.rounded_up)
        steps.append(
            f"Gains haircut: {terms.money(cut)} of {terms.money(gains)} was cut. Your gain of "
            f"{terms.money(gain)} bears {terms.money(part)}."
        )
    return MemberCharge(
        contribution=terms.money(taken[Purse.CONTRIBUTION]),
        assessment=terms.money(taken[Purse.ASSESSMENT]),
        gains_haircut=terms.money(taken[Purse.GAINS_HAIRCUT]),
        working=steps or ["Nothing of yours was used."],
    )


def _limit(terms: MemberChargeDocument) -> int:
    if terms.member.assessment_limit is None:
        raise Invalid.at("member.assessment_limit", "is needed, since a layer is at_limit")
    return terms.minor("member.assessment_limit", terms.member.assessment_limit)


def _assessed_in(layer: LayerTotals, segment: Segment) -> bool:
    return segment.purse is Purse.ASSESSMENT and segment.source in layer.sources


def _parts(
    terms: MemberChargeDocument, own: Segments, pool: Pool, sharing: Sharing, field: str
) -> Segments:
    held, used = terms.minor(field, pool.held), terms.minor(field, pool.used)
    if not used:
        return {}
    if (pool.place is None) != (sharing == "pro_rata"):
        raise Invalid.at(field, "needs a place in each pool shared by distance, and in no other")
    place = pool.place or Place(ahead=0, alongside=pool.held)
    ahead, alongside = terms.minor(field, place.ahead), terms.minor(field, place.alongside)
    if max(used, ahead + alongside) > held or sum(own.values()) > alongside:
        raise Invalid.at(field, "holds less than was used, or less than the member's own part")
    borne = min(max(used - ahead, 0), alongside)
    parts = {}
    for segment, size in own.items():
        key = key_of(sharing, terms.member.distance.get(segment.group, Fraction()), size)
        exact = _exact_part(size, borne, alongside, key, place.rate)
        odd_cent = exact.denominator > 1 and (segment.source, segment.group) in pool.rounded_up
        parts[segment] = floor(exact) + odd_cent
    return parts


def _exact_part(size: int, borne: int, held: int, key: Fraction, rate: Fraction | None) -> Fraction:
    return Fraction(borne * size, held) if rate is None else min(key * rate, Fraction(size))


def _step(
    terms: MemberChargeDocument,
    group: str | None,
    pool: Pool,
    sharing: Sharing,
    own: Segments,
    parts: Segments,
) -> str:
    titles = dict.fromkeys(source_title(segment.source) for segment in parts)
    where = f"the loss in {group}" if group else "groups that were still short"
    how = _place_in_words(terms, group, pool.place, sharing) if group and pool.place else ""
    return (
        f"{', '.join(titles)}: {terms.currency} {pool.used:,} of {terms.currency} {pool.held:,} "
        f"went to {where}. {how}Your {terms.money(sum(own.values()))} of that pool bears "
        f"{terms.money(sum(parts.values()))}."
    )


def _place_in_words(terms: MemberChargeDocument, group: str, place: Place, sharing: Sharing) -> str:
    currency = terms.currency
    distance = terms.member.distance.get(group, Fraction())
    words = [
        SHARING_WORDS[sharing],
        f"Your bids fell short by {Money.rounded(distance, currency)}."
        if distance
        else "You have no bid that fell short.",
    ]
    if place.ahead:
        words.append(f"Those who pay before you hold {currency} {place.ahead:,}.")
    if place.rate is not None and sharing == "distance":
        times = number_text(place.rate / 10 ** minor_places(currency), grouped=True)
        words.append(f"Each that is not used up pays {times} times its own shortfall.")
    elif place.rate is not None:
        percent = number_text(min(place.rate * distance, Fraction(1)) * 100)
        words.append(f"At your shortfall, that is {percent}% of what is held.")
    return " ".join(words) + " "


def signature_covers(signature: Signature, document: Json) -> str:
    if signature.holds_for({key: value for key, value in document.items() if key != "signature"}):
        return "document"
    # A statement that names no case was signed over its totals alone.
    totals = {key: document.get(key, []) for key in ("totals", "gains_cuts")}
    if "case" not in document and signature.holds_for(totals):
        return "totals"
    raise Invalid.at("signature", "does not match: the document was changed after signing")


def cut_of(member: str, haircut: Haircut) -> GainsCut | None:
    terms, result = haircut
    gains = {id: max(terms.minor("gains", gain), 0) for id, gain in terms.gains.items()}
    if not (own := gains.get(member)):
        return None
    whole, cut = sum(gains.values()), sum(each.minor for each in result.haircuts.values())
    return GainsCut(
        own=terms.money(own).amount,
        gains=terms.money(whole).amount,
        cut=terms.money(cut).amount,
        rounded_up=result.haircuts[member].minor * whole > cut * own,
    )


def totals_by_member(
    terms: WaterfallDocument, rules: WaterfallParameters
) -> dict[str, list[LayerTotals]]:
    return totals_of(terms, run(terms, rules)[1])


def totals_of(terms: WaterfallDocument, allocation: Allocation) -> dict[str, list[LayerTotals]]:
    """For each member of one fund, the totals of the pools that it stands in."""
    totals: dict[str, list[LayerTotals]] = {member.id: [] for member in terms.members}
    for layer in allocation.layers:
        for member, own in _layer_totals(terms, layer, distances_of(terms)).items():
            if member in totals:
                totals[member].append(own)
    return totals


def _layer_totals(
    terms: WaterfallDocument, layer: Layer, distances: Distances
) -> dict[str, LayerTotals]:
    if not any(map(layer.used, layer.sizes)):
        return {}
    pooled = {key: size for key, size in layer.sizes.items() if key not in layer.at_limit}
    left = {key: size - layer.used_at_home.get(key, 0) for key, size in pooled.items()}
    at_home = {}
    for group in layer.covered_at_home:
        sizes = {key: size for key, size in pooled.items() if key.group == group}
        at_home[group] = _pools(terms, sizes, layer.used_at_home, layer.sharing, distances)
    shared = {} if layer.sharing == "pro_rata" else {"sharing": layer.sharing}
    limited = {segment.member for segment in layer.at_limit}
    crossing = dict.fromkeys(limited, Pool(held=0, used=0))
    crossing |= _pools(terms, left, layer.used_across, "pro_rata", {})
    return {
        member: LayerTotals(
            sources=list(layer.sources),
            groups={group: pools[member] for group, pools in at_home.items() if member in pools},
            across=across,
            **shared,
            **({"at_limit": True} if member in limited else {}),
        )
        for member, across in crossing.items()
    }


def _pools(
    terms: WaterfallDocument,
    sizes: Segments,
    parts: Segments,
    sharing: Sharing,
    distances: Distances,
) -> dict[str, Pool]:
    used = sum(parts[segment] for segment in sizes)
    held = terms.money(sum(sizes.values())).amount
    pools: dict[str, Pool] = {}
    for rank in ranks(sizes, sharing, distances):
        pool = Pool(held=held, used=terms.money(used).amount, rounded_up=[])
        rate = rank.rate(used)
        if sharing != "pro_rata":
            ahead, alongside = (terms.money(each).amount for each in (rank.ahead, rank.held))
            place = Place(ahead=ahead, alongside=alongside, rate=rate)
            pool = pool.model_copy(update={"place": place})
        pools |= dict.fromkeys((segment.member for segment in rank.sizes), pool)
        for member, source, group in _rounded_up(rank, used, rate, parts):
            odd_cents = [*pools[member].rounded_up, (source, group)]
            pools[member] = pool.model_copy(update={"rounded_up": odd_cents})
    return pools


def _rounded_up(rank: Rank, used: int, rate: Fraction | None, parts: Segments) -> list[Segment]:
    borne, held, keys = rank.bears(used), rank.held, rank.keys or {}
    return [
        segment
        for segment, size in rank.sizes.items()
        if parts[segment]
        and parts[segment] > _exact_part(size, borne, held, keys.get(segment, Fraction()), rate)
    ]


# The same as dictionaries, as 0.1.0 gave them.


def member_charge(terms: MemberChargeDocument, rules: WaterfallParameters) -> Json:
    return charge(terms, rules).as_json()


def read_haircut(terms: Json, result: Json) -> Haircut:
    document = parse(GainsHaircutDocument, terms)
    return Haircut(document, GainsHaircutResult.read(result, document.currency))


def gains_cut(member: str, terms: Json, result: Json) -> Json | None:
    cut = cut_of(member, read_haircut(terms, result))
    return stated(cut) if cut else None


def layer_totals(terms: WaterfallDocument, rules: WaterfallParameters) -> dict[str, list[Json]]:
    return {id: list(map(stated, own)) for id, own in totals_by_member(terms, rules).items()}
