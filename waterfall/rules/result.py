"""A waterfall's result, as a document."""

from dmp.core.documents import Json
from waterfall.rules.layers import Allocation, Layer, allocate
from waterfall.rules.parameters import (
    CONTRIBUTION_PARTS,
    DEFAULTER_SOURCES,
    SOURCE_TITLES,
    SOURCES,
    WaterfallParameters,
)
from waterfall.rules.segments import Segments, WaterfallDocument, all_segments


def run(terms: WaterfallDocument, rules: WaterfallParameters) -> tuple[Segments, Allocation]:
    losses = {group: terms.minor(f"losses.{group}", loss) for group, loss in terms.losses.items()}
    segments = all_segments(terms, rules)
    return segments, allocate(losses, segments, rules.layers)


def waterfall_result(terms: WaterfallDocument, rules: WaterfallParameters) -> Json:
    segments, allocation = run(terms, rules)
    used = {source: allocation.used([source]) for source in SOURCES}
    estate = sum(size for segment, size in segments.items() if segment.source in DEFAULTER_SOURCES)
    surplus = estate - sum(allocation.used(DEFAULTER_SOURCES).values())
    uncovered = sum(allocation.uncovered.values())
    members = {}
    for id in sorted(member.id for member in terms.members):
        parts: dict[str, int] = {part: used[part][id] for part in CONTRIBUTION_PARTS}
        totals = {"contribution": sum(parts.values()), "assessment": used["assessments"][id]}
        members[id] = terms.texts(totals | parts)
    return {
        "used": terms.texts({source: sum(paid.values()) for source, paid in used.items()}),
        "members": members,
        "uncovered": terms.texts(allocation.uncovered),
        "surplus": terms.money(surplus).text,
        "layers": [_layer(terms, layer) for layer in allocation.layers],
        "working": [
            *(_words(terms, number, layer) for number, layer in enumerate(allocation.layers, 1)),
            f"{terms.money(uncovered)} is uncovered; {terms.money(surplus)} goes to the estate.",
        ],
    }


def layer_title(sources: list[str]) -> str:
    return " and ".join(SOURCE_TITLES[source] for source in sources)


def _layer(terms: WaterfallDocument, layer: Layer) -> Json:
    return {
        "sources": list(layer.sources),
        "available": terms.money(sum(layer.sizes.values())).text,
        "used": terms.money(sum(map(layer.used, layer.sizes))).text,
        "from_own_segments": terms.texts(layer.covered_at_home),
        "from_other_segments": terms.texts(layer.covered_across),
    }


def _words(terms: WaterfallDocument, number: int, layer: Layer) -> str:
    held = terms.money(sum(layer.sizes.values()))
    covers = [
        f"{group} takes {terms.money(own)} from its own segments and "
        f"{terms.money(layer.covered_across[group])} from the others"
        for group, own in layer.covered_at_home.items()
        if own or layer.covered_across[group]
    ]
    title = layer_title(list(layer.sources))
    return f"Layer {number}, {title}, holds {held}: {'; '.join(covers) or 'not used'}."
