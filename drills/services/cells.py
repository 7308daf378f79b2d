"""One case of a sweep: its figures, whether they still hold, and the scenario that plays it."""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.risk.rules import Array
from drills.models import Sweep
from drills.rules import sweep as engine
from drills.rules.scenario import Scenario, read_scenario
from drills.rules.sweep_waterfall import charges, shortfalls
from drills.services import sweep as sweeps

# Smaller differences come from floats, and from a day's accrued interest on collateral.
ALIKE = 0.001


@dataclass(frozen=True)
class CellLoss:
    loss: float
    beyond: float
    # By member, for those that pay.
    charges: dict[str, float]

    def is_like(self, other: "CellLoss") -> bool:
        codes = sorted({*self.charges, *other.charges})
        own, theirs = (
            [each.loss, each.beyond, *(each.charges.get(code, 0) for code in codes)]
            for each in (self, other)
        )
        return np.allclose(own, theirs, rtol=0, atol=max(ALIKE * abs(self.loss), 1))


def figures_of(inputs: sweeps.Inputs, first: str, second: str, scenario: str) -> CellLoss:
    members, resources = inputs.names["members"], inputs.resources
    one, other = (np.array([[*members, ""].index(code)]) for code in (first, second))
    at = inputs.names["scenarios"].index(scenario)
    losses = inputs.exposures.losses(inputs.moves[at : at + 1])
    short = shortfalls(resources, losses).of(np.concatenate([one, other]), 0).sum(axis=0)
    taken = charges(resources, one, other, short[None])[0]
    return CellLoss(
        float(engine.joint_loss(losses[one].sum(), losses[other].sum())),
        float(short.sum()),
        {code: float(each) for code, each in zip(members, taken, strict=False) if each},
    )


@dataclass
class SweptCase:
    sweep: Sweep
    first: str
    second: str
    scenario: str

    def __str__(self) -> str:
        return f"{' and '.join(self.defaulters)}, {self.scenario}"

    @property
    def defaulters(self) -> list[str]:
        return [code for code in (self.first, self.second) if code]

    @cached_property
    def stored(self) -> sweeps.Inputs:
        return sweeps.Inputs(self.sweep.names, *sweeps.inputs_of(self.sweep))

    @cached_property
    def today(self) -> sweeps.Inputs | None:
        """What a new sweep would run on, if that has this case. 0.1.0 did not note its terms."""
        names = self.sweep.names
        if "horizon" not in names:
            return None
        try:
            found = sweeps.gather(self.sweep.book, names["horizon"], names["fund"])
        except Refused:
            return None
        has_members = {*self.defaulters} <= {*found.names["members"]}
        return found if has_members and self.scenario in found.names["scenarios"] else None

    def changes(self) -> list[str]:
        """A drill copies the CCP as it is today. This says how that differs, if it does."""
        case = self.first, self.second, self.scenario
        then = figures_of(self.stored, *case)
        was = f"a loss of {self._money(then.loss)}, {self._money(then.beyond)} of it"
        if self.today is None:
            now = "cannot be worked out again from today's data"
        elif (today := figures_of(self.today, *case)).is_like(then):
            return []
        else:
            shared = ", shared otherwise" * replace(today, charges=then.charges).is_like(then)
            now = f"is now {self._money(today.loss)} and {self._money(today.beyond)}{shared}"
        return [
            f"The data has changed since this sweep. It found {was} beyond the defaulters' "
            f"resources. The case {now}. A drill plays today's data; a new sweep would show it."
        ]

    def _money(self, amount: float) -> Money:
        return self.sweep.book.money(Decimal(amount))

    def as_scenario(self) -> Scenario:
        inputs = self.today or self.stored
        factors = inputs.names["factors"]
        row = inputs.moves[inputs.names["scenarios"].index(self.scenario)]
        profits = row[len(factors) :]
        scenario = {
            "title": str(self)[:150],
            "ccp": {"source": "live"},
            "timetable": {"start": self.sweep.book.now()},
            "defaults": [
                {"name": code, "real": True, "revalued": self._revalued(code, profits)}
                for code in self.defaulters
            ],
            "market": {"shock": {f: f"{move:.6f}" for f, move in zip(factors, row, strict=False)}},
        }
        return read_scenario("", scenario)

    def _revalued(self, code: str, profits: Array) -> Json:
        """Without today's figures, the drill falls back on sensitivities."""
        found: Json = {}
        valued = self.today.names["valued"] if self.today else ()
        for (account, group), profit in zip(valued, profits, strict=False):
            if account.partition("/")[0] == code:
                found.setdefault(account, {})[group] = f"{profit:.2f}"
        return found
