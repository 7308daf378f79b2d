"""One member's charge, from its own inputs and each layer's totals. Names nobody else."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Document, Id, Json, NonNegative, Positive
from dmp.core.errors import Invalid
from dmp.core.signatures import Signature
from waterfall.rules.layers import Layer
from waterfall.rules.parameters import SOURCE_TITLES, Source, WaterfallParameters
from waterfall.rules.result import run
from waterfall.rules.segments import Segments, Survivor, WaterfallDocument, member_segments


class Pool(Document):
    """Money shared pro rata. Whether a part gets the odd cent depends on others, so it is told."""

    held: NonNegative
    used: NonNegative
    rounded_up: list[tuple[Source, str]] = []


class LayerTotals(Document):
    sources: list[Source]
    groups: dict[Id, Pool]
    across: Pool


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


def member_charge(terms: MemberChargeDocument, rules: WaterfallParameters) -> Json:
    left = member_segments(terms, terms.member, rules, "member")
    taken: Counter[str] = Counter()
    steps = []
    for index, layer in enumerate(terms.totals):
        for group, pool in [*layer.groups.items(), (None, layer.across)]:
            own = {
                segment: size
                for segment, size in left.items()
                if segment.source in layer.sources and group in (None, segment.group) and size
            }
            parts = _parts(terms, own, pool, f"totals[{index}]")
            for segment, part in parts.items():
                left[segment] -= part
                taken["assessment" if segment.source == "assessments" else "contribution"] += part
            if parts:
                titles = dict.fromkeys(SOURCE_TITLES[segment.source] for segment in parts)
                where = f"the loss in {group}" if group else "groups that were still short"
                steps.append(
                    f"{', '.join(titles)}: {terms.currency} {pool.used:,} of {terms.currency} "
                    f"{pool.held:,} went to {where}. Your {terms.money(sum(own.values()))} of that "
                    f"pool bears {terms.money(sum(parts.values()))}."
                )
    for each in terms.gains_cuts:
        gain, gains, cut = (terms.minor("gains_cuts", v) for v in (each.own, each.gains, each.cut))
        taken["gains_haircut"] += (part := cut * gain // gains + each.rounded_up)
        steps.append(
            f"Gains haircut: {terms.money(cut)} of {terms.money(gains)} was cut. Your gain of "
            f"{terms.money(gain)} bears {terms.money(part)}."
        )
    charge = {name: taken[name] for name in ("contribution", "assessment", "gains_haircut")}
    return terms.texts(charge) | {"working": steps or ["Nothing of yours was used."]}


def _parts(terms: CalculationDocument, own: Segments, pool: Pool, field: str) -> Segments:
    held = terms.minor(field, pool.held)
    used = terms.minor(field, pool.used)
    if not used:
        return {}
    if used > held or sum(own.values()) > held:
        raise Invalid.at(field, "holds less than was used, or less than the member's own part")
    parts = {}
    for segment, size in own.items():
        floor, fraction = divmod(used * size, held)
        odd_cent = bool(fraction) and (segment.source, segment.group) in pool.rounded_up
        parts[segment] = floor + odd_cent
    return parts


def signature_covers(signature: Signature, document: Json) -> str:
    if signature.holds_for({key: value for key, value in document.items() if key != "signature"}):
        return "document"
    # A statement that names no case was signed over its totals alone.
    totals = {key: document.get(key, []) for key in ("totals", "gains_cuts")}
    if "case" not in document and signature.holds_for(totals):
        return "totals"
    raise Invalid.at("signature", "does not match: the document was changed after signing")


def gains_cut(member: str, terms: Json, result: Json) -> Json | None:
    """From a `gains_haircut` calculation."""
    gains = {id: max(Decimal(gain), Decimal(0)) for id, gain in terms["gains"].items()}
    if not gains.get(member):
        return None
    whole = sum(gains.values())
    cut = sum(map(Decimal, result["haircuts"].values()))
    exact = Fraction(cut) * Fraction(gains[member]) / Fraction(whole)
    amounts = {"own": gains[member], "gains": whole, "cut": cut}
    return {name: str(amount) for name, amount in amounts.items()} | {
        "rounded_up": Fraction(result["haircuts"][member]) > exact
    }


def layer_totals(terms: WaterfallDocument, rules: WaterfallParameters) -> dict[str, list[Json]]:
    """For each member, the totals of the pools that it stands in."""
    totals: dict[str, list[Json]] = {member.id: [] for member in terms.members}
    for layer in run(terms, rules)[1].layers:
        for member, own in _layer_totals(terms, layer).items():
            if member in totals:
                totals[member].append(own)
    return totals


def _layer_totals(terms: WaterfallDocument, layer: Layer) -> dict[str, Json]:
    if not any(map(layer.used, layer.sizes)):
        return {}
    left = {key: size - layer.used_at_home.get(key, 0) for key, size in layer.sizes.items()}
    totals: dict[str, Json] = {
        member: {"sources": list(layer.sources), "groups": {}, "across": pool}
        for member, pool in _pools(terms, left, layer.used_across).items()
    }
    for group in layer.covered_at_home:
        sizes = {key: size for key, size in layer.sizes.items() if key.group == group}
        for member, pool in _pools(terms, sizes, layer.used_at_home).items():
            totals[member]["groups"][group] = pool
    return totals


def _pools(terms: WaterfallDocument, sizes: Segments, parts: Segments) -> dict[str, Json]:
    held = sum(sizes.values())
    used = sum(parts[segment] for segment in sizes)
    amounts = terms.texts({"held": held, "used": used})
    pools: dict[str, Json] = {key.member: {**amounts, "rounded_up": []} for key in sizes}
    for segment, size in sizes.items():
        if parts[segment] * held > used * size:
            pools[segment.member]["rounded_up"].append([segment.source, segment.group])
    return pools
