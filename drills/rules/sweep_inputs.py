"""From a rulebook and members' balances to the arrays that the sweep runs on."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from dmp.core.errors import Refused
from dmp.risk.rules import Array
from drills.rules.sweep_waterfall import TINY, Resources
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.sources import (
    ASSESSMENTS,
    DEFAULTER_COLLATERAL,
    DEFAULTER_SOURCES,
    STANDARD,
    USUAL_RESOURCES,
    Source,
    assessments_of,
)


def split_layers(
    rules: WaterfallParameters, further: Collection[str] = ()
) -> tuple[list[list[Source]], list[list[Source]]]:
    """The defaulter's own layers, and the shared ones. `further` names the CCP's resources.

    A sweep holds no auctions. So all members' money is standard, the other classes are empty, and
    with no distances every sharing rule comes down to sharing by size.
    """
    held = {*DEFAULTER_SOURCES, STANDARD, ASSESSMENTS, assessments_of(STANDARD)}
    held |= {*USUAL_RESOURCES, *further}
    layers = [kept for tier in rules.order if (kept := [s for s in tier.sources if s in held])]
    own = [layer for layer in layers if set(layer) & set(DEFAULTER_SOURCES)]
    if layers[: len(own)] != own or any(set(layer) - set(DEFAULTER_SOURCES) for layer in own):
        raise Refused(
            "The sweep needs a rulebook that uses the defaulter's resources first, and by "
            "themselves."
        )
    if not (shared := layers[len(own) :]):
        raise Refused("This rulebook has no layer beyond the defaulter's resources.")
    return own, shared


def padded(values: Array) -> Array:
    """With the blank member along the first axis, and the column for no group along the last."""
    return np.pad(values, [(0, 1), *[(0, 0)] * (values.ndim - 2), (0, 1)])


@dataclass(frozen=True)
class Exposures:
    """Sensitivities by holder, factor and group. Members are padded."""

    house: Array
    clients: Array
    client_owners: Array
    client_collateral: Array
    # The holder and group of each set of positions that is not linear. Clients follow members.
    valued: Array = field(default_factory=lambda: np.zeros((0, 2), int))

    def losses(self, moves: Array) -> Array:
        """By member, scenario and group. A client adds only what its own collateral leaves.

        For each scenario, `moves` has each factor's move, and then the profit of each valued set.
        """
        moves, profits = np.hsplit(moves, [self.house.shape[1]])
        holders, groups = self.valued.reshape(-1, 2).T
        losses = -moves @ self.house
        for at in np.flatnonzero(holders < len(losses)):
            losses[holders[at], :, groups[at]] -= profits[:, at]
        clients = zip(self.clients, self.client_owners, self.client_collateral, strict=True)
        for holder, (own, owner, collateral) in enumerate(clients, start=len(losses)):
            result = -moves @ own
            result[:, groups[holders == holder]] -= profits[:, holders == holder]
            short = result.sum(axis=1) - collateral
            lost = np.maximum(result, 0)
            losses[owner] += lost * (np.maximum(short, 0) / (lost.sum(axis=1) + TINY))[:, None]
        return losses


def resources(
    rules: WaterfallParameters,
    margins: Array,
    amounts: Mapping[str, Array],
    ccp: Mapping[str, float],
) -> Resources:
    """`amounts` gives, by member, each source that members own."""
    own, shared = split_layers(rules, ccp)
    if ASSESSMENTS in amounts:
        amounts = {**amounts, assessments_of(STANDARD): amounts[ASSESSMENTS]}
    margins = padded(margins)
    keys = margins * rules.segmented
    keys[:, -1] = ~keys.any(axis=1)
    keys /= keys.sum(axis=1, keepdims=True)

    def segments(layers: list[list[Source]]) -> Array:
        held = [
            sum((np.append(amounts[s], 0) for s in layer if s in amounts), np.zeros(len(keys)))
            for layer in layers
        ]
        return np.array(held).reshape(len(layers), len(keys), 1) * keys

    def place(layers: list[list[Source]], source: Source) -> Array:
        return np.array(
            next((number for number, layer in enumerate(layers) if source in layer), -1)
        )

    return Resources(
        margins,
        segments(own),
        place(own, DEFAULTER_COLLATERAL),
        segments(shared),
        np.array([sum(ccp.get(source, 0.0) for source in layer) for layer in shared]),
        np.array(rules.segmented),
        place(shared, STANDARD),
    )
