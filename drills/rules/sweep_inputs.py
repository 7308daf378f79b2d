"""From a rulebook and members' balances to the arrays that the sweep runs on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dmp.core.errors import Refused
from dmp.risk.rules import Array
from drills.rules.sweep_waterfall import TINY, Resources
from waterfall.rules.parameters import DEFAULTER_SOURCES, Source, WaterfallParameters


def split_layers(rules: WaterfallParameters) -> tuple[list[list[Source]], list[list[Source]]]:
    """The defaulter's own layers, and the shared ones."""
    own = [layer for layer in rules.layers if set(layer) & set(DEFAULTER_SOURCES)]
    if rules.layers[: len(own)] != own or any(set(layer) - set(DEFAULTER_SOURCES) for layer in own):
        raise Refused(
            "The sweep needs a rulebook that uses the defaulter's resources first, and by "
            "themselves."
        )
    # Without auctions nobody is juniorised, so those layers are empty.
    shared: list[list[Source]] = [
        [s for s in layer if s not in ("junior", "senior")] for layer in rules.layers[len(own) :]
    ]
    if not (shared := [layer for layer in shared if layer]):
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

    def losses(self, moves: Array) -> Array:
        """By member, scenario and group. A client adds only what its own collateral leaves."""
        losses = -moves @ self.house
        for own, owner, collateral in zip(
            self.clients, self.client_owners, self.client_collateral, strict=True
        ):
            result = -moves @ own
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
    own, shared = split_layers(rules)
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
        place(own, "defaulter_collateral"),
        segments(shared),
        np.array([sum(ccp.get(source, 0.0) for source in layer) for layer in shared]),
        np.array(rules.segmented),
        place(shared, "standard"),
    )
