"""A random CCP for the sweep, as arrays and as exact calculation documents."""

from dataclasses import dataclass

import numpy as np

from dmp.config.calculations import calculate
from drills.rules import sweep_inputs
from waterfall.rulebooks import SECTION


def texts(names, values):
    return {name: f"{value:.2f}" for name, value in zip(names, values, strict=True)}


@dataclass
class RandomCcp:
    members: int
    groups: int
    scenarios: int
    rulebook: str = "eurex"
    severity: float = 0.33
    layers: list | None = None

    def __post_init__(self):
        dice = np.random.default_rng(7)
        shape = (self.members, self.groups)
        sizes = dice.lognormal(17.3, 0.9, (self.members, 1))
        self.margins = np.round(
            sizes * dice.uniform(0.3, 1.7, shape) * (dice.random(shape) < 0.6), 2
        )
        self.collateral = np.round(self.margins.sum(axis=1) * 1.05, 2)
        self.paid_in = np.round(np.maximum(self.margins.sum(axis=1) * 0.05, 1e6), 2)
        share = self.members / 200
        self.ccp = {
            "dedicated": 143e6 * share,
            "second_dedicated": 57e6 * share,
            "further_dedicated": 300e6 * share,
        }
        self.parameters = {"layers": self.layers} if self.layers else {}
        self.other = {"insurance": 90e6 * share} if self.layers else {}
        self.exposures = self.margins * (
            dice.normal(size=(self.members, 1)) + dice.normal(size=shape)
        )
        self.moves = self.severity * dice.standard_t(4, (self.scenarios, 1)) + 0.2 * dice.normal(
            size=(self.scenarios, self.groups)
        )
        amounts = {"defaulter_collateral": self.collateral, "defaulter_contribution": self.paid_in}
        amounts |= {"standard": self.paid_in, "assessments": 2 * self.paid_in}
        self.resources = sweep_inputs.resources(
            SECTION.shipped(self.rulebook, self.parameters),
            self.margins,
            amounts,
            self.ccp | self.other,
        )

    def losses(self, start=0, stop=None):
        return sweep_inputs.padded(np.round(self.exposures[:, None, :] * self.moves[start:stop], 2))

    def exact_charges(self, defaulters, losses):
        """Each defaulter's own layers first, then what both leave, through the exact engine."""
        groups = [f"G{number}" for number in range(self.groups)]
        left = np.zeros(self.groups)
        head = {"calc": "waterfall", "rulebook": self.rulebook, "parameters": self.parameters}
        for at in defaulters:
            own = texts(("collateral", "contribution"), (self.collateral[at], self.paid_in[at])) | {
                "margin": texts(groups, self.margins[at])
            }
            result = calculate(
                head | {"losses": texts(groups, losses[at, :-1]), "defaulter": own, "members": []}
            )
            left += [float(result["uncovered"][group]) for group in groups]
        survivors = [
            {
                "id": str(at),
                "contribution": f"{self.paid_in[at]:.2f}",
                "margin": texts(groups, self.margins[at]),
            }
            for at in range(self.members)
            if at not in defaulters
        ]
        nobody = {"collateral": 0, "contribution": 0, "margin": {}}
        ccp = texts(self.ccp, self.ccp.values()) | {"other": texts(self.other, self.other.values())}
        found = calculate(
            head
            | {"losses": texts(groups, left), "defaulter": nobody, "members": survivors, "ccp": ccp}
        )["members"]
        return [
            float(own["contribution"]) + float(own["assessment"])
            if (own := found.get(str(at)))
            else 0
            for at in range(self.members)
        ]
