"""What the layers make of a member's bids, in words for that member."""

from collections.abc import Iterator

from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.sources import SHARING_TITLES, SHARING_WORDS, layer_title


def layers_for_bidders(rules: WaterfallParameters) -> Iterator[str]:
    if not (rules.juniorisation and rules.segmented):
        yield (
            "Under this rulebook, classes are recorded but change nothing: no contribution is "
            "used first or last."
        )
    else:
        titles = "; ".join(layer_title(tier.sources) for tier in rules.order)
        yield f"A loss falls on these layers in turn: {titles}."
    for tier in rules.order:
        if rules.segmented and tier.sharing != "pro_rata":
            shared = f"{layer_title(tier.sources)}: shared {SHARING_TITLES[tier.sharing]}."
            yield f"{shared} {SHARING_WORDS[tier.sharing]}"
    if rules.segmented and rules.uses_distance:
        yield "Your distances in all of a group's auctions add up."
