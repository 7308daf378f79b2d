"""The stress sweep: the worst that every member and pair can do, under a block of scenarios."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from dmp.risk.rules import Array
from drills.rules.sweep_charges import worst_charges
from drills.rules.sweep_waterfall import Resources, shortfalls, total

# A loss within this of a layer's end has not passed it.
HALF_A_CENT = 0.005


@dataclass
class Findings:
    """The worst so far. Its size does not depend on the number of scenarios."""

    counts: Array  # cases by depth: own resources suffice, each shared layer, uncovered
    worst: Array  # by pair: the largest loss beyond their own resources
    worst_scenario: Array
    worst_gross: Array
    breaking: Array  # by pair: the least multiple of a scenario that exhausts the fund
    breaking_scenario: Array
    charge: Array  # by member: its worst charge
    charge_pair: Array
    charge_scenario: Array

    @classmethod
    def none(cls, resources: Resources) -> Self:
        pairs = len(resources.pairs[0])
        members = len(resources.margins)
        return cls(
            counts=np.zeros(len(resources.ccp) + 2, int),
            worst=np.zeros(pairs),
            worst_scenario=np.zeros(pairs, int),
            worst_gross=np.zeros(pairs),
            breaking=np.full(pairs, np.inf),
            breaking_scenario=np.zeros(pairs, int),
            charge=np.zeros(members),
            charge_pair=np.zeros(members, int),
            charge_scenario=np.zeros(members, int),
        )

    def merge(self, other: "Findings") -> None:
        self.counts = self.counts + other.counts
        for lead, sign, rest in (
            ("worst", 1, ("worst_scenario", "worst_gross")),
            ("breaking", -1, ("breaking_scenario",)),
            ("charge", 1, ("charge_scenario", "charge_pair")),
        ):
            ours, theirs = (sign * getattr(each, lead) for each in (self, other))
            # The earlier scenario wins a tie, so that the order of chunks does not matter.
            better = (theirs > ours) | (
                (theirs == ours) & (getattr(other, rest[0]) < getattr(self, rest[0]))
            )
            for name in (lead, *rest):
                setattr(self, name, np.where(better, getattr(other, name), getattr(self, name)))

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def sweep(resources: Resources, losses: Array, offset: int = 0) -> Findings:
    """`losses` is by member, scenario and group; `offset` is the number of its first scenario."""
    found = Findings.none(resources)
    beyond = share_out(resources, found, losses)
    _worst_by_pair(resources, found, beyond, total(losses))
    for scenarios in (found.worst_scenario, found.breaking_scenario, found.charge_scenario):
        scenarios += offset
    return found


def share_out(resources: Resources, found: Findings, losses: Array) -> Array:
    """Finds how deep the cases go, and each member's worst charge. Gives, by member and
    scenario, the loss beyond its own resources."""
    short = shortfalls(resources, losses)
    found.counts = _counts(resources, short.totals)
    found.charge, found.charge_pair, found.charge_scenario = worst_charges(resources, short)
    return short.totals


def _counts(resources: Resources, beyond: Array) -> Array:
    """A layer is exhausted before the next is touched, so a case's depth follows from its total.

    A pair passes a layer when their losses and their own stakes add up to more than everyone's.
    """
    members, scenarios = beyond.shape
    sound = (beyond == 0).sum(axis=0)
    passing = [scenarios * members * (members - 1) // 2]
    passing.append(passing[0] - int((sound * (sound - 1) // 2).sum()))
    for stakes, whole in zip(resources.stakes, resources.whole, strict=True):
        passing.append(_pairs_above(beyond.T + stakes, whole + HALF_A_CENT))
    return -np.diff([*passing, 0])


def _pairs_above(rows: Array, limit: float) -> int:
    """How many pairs within a row add up to more than the limit. One of each is above half."""
    row, place = np.nonzero(rows > limit / 2)
    large = np.bincount(row, minlength=len(rows))
    with_any = int(np.count_nonzero(rows[row] > (limit - rows[row, place])[:, None]))
    # That paired each large one with itself, and two large ones both ways round.
    return with_any - int((large * (large + 1) // 2).sum())


def _worst_by_pair(resources: Resources, found: Findings, beyond: Array, gross: Array) -> None:
    first, second = resources.pairs
    at = found.worst_scenario = _worst_scenarios(beyond)
    found.worst = beyond[first, at] + beyond[second, at]
    found.worst_gross = joint_loss(gross[first, at], gross[second, at])
    found.breaking, found.breaking_scenario = _breaking(resources, gross)


def joint_loss(first: Array, second: Array) -> Array:
    """One defaulter's gain belongs to its own estate, and does not lessen the other's loss."""
    return np.maximum(first, 0) + np.maximum(second, 0)


def _worst_scenarios(amounts: Array) -> Array:
    """By pair: the scenario in which their two amounts add up to the most."""
    rows = range(len(amounts) - 1)
    return np.concatenate([(amounts[at] + amounts[at + 1 :]).argmax(axis=1) for at in rows])


def _breaking(resources: Resources, gross: Array) -> tuple[Array, Array]:
    """A shock scales every loss, so the fund breaks at the least multiple that one defaulter, the
    other, or both together reach."""
    first, second = resources.pairs
    cover = resources.own.sum(axis=(0, 2))
    alone = gross.argmax(axis=1)
    both = _worst_scenarios(gross)
    scenarios = np.array([alone[first], alone[second], both])
    reach = np.array(
        [
            gross[first, alone[first]],
            gross[second, alone[second]],
            gross[first, both] + gross[second, both],
        ]
    )
    covers = np.array([cover[first], cover[second], cover[first] + cover[second]])
    needed = resources.depths[resources.fund_layer] + covers
    multiples = np.divide(needed, reach, out=np.full(reach.shape, np.inf), where=reach > 0)
    return multiples.min(axis=0), np.choose(multiples.argmin(axis=0), scenarios)
