from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any
from urllib.parse import urlencode

import numpy as np
from django.core.validators import MaxValueValidator

from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.notices.safeguards import Questioned
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Facts, Note, Submit, Table
from dmp.web.doors import Door, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number
from dmp.web.values import Link, Percent
from drills.models import Drill, Sweep
from drills.rules import sweep as engine
from drills.rules.sweep_inputs import Exposures
from drills.rules.sweep_waterfall import Resources
from drills.services import cells, control
from drills.services import sweep as service
from waterfall.views.fund_choice import InOneFund

subjects.add("sweep", Subject(staff_only(Sweep)))

MAPPED_MEMBERS = 40


class Sweeps(Page):
    route = "books/<book>/sweeps/"
    heading = "Stress sweep"
    tab = ("ready", 30)

    def blocks(self) -> Iterator[Block]:
        yield Note(
            "A sweep lets every member, and every pair, default under every historical and "
            "imported scenario. Any of its cases can be played as a drill."
        )
        yield Buttons(self.button(StartSweep))
        columns: Json = {"Sweep": lambda each: each, "Started": "started_at", "Done": _progress}
        yield Table("Sweeps", self.book.sweeps.defer("inputs", "findings", "names"), columns)


def _progress(sweep: Sweep) -> Percent:
    return Percent(round(len(sweep.chunks_done) / sweep.chunks, 2))


def _title(case: Json) -> str:
    return f"{' and '.join(filter(None, (case['first'], case['second'])))}, {case['scenario']}"


class StartSweep(InOneFund):
    """Every member and every pair defaults, under every historical and imported scenario. Losses
    come from the risk system's results, full revaluation of options, or else sensitivities."""

    route = "books/<book>/sweeps/start/"
    heading = "Start a sweep"
    horizon = Number(
        whole=True,
        least=1,
        initial=5,
        validators=[MaxValueValidator(60)],
        label="Days in a historical move",
    )

    def run(self, data: Json) -> Sweep:
        return service.start(self.user, self.book, data["horizon"], data["fund"])


class OnSweep(Door):
    sweep: Sweep

    @cached_property
    def inputs(self) -> tuple[Resources, Exposures, np.ndarray]:
        return service.inputs_of(self.sweep)

    def money(self, amount: float | np.ndarray) -> Money:
        return self.book.money(Decimal(float(amount)))

    def gaps(self) -> Iterator[Block]:
        return (Note(gap, "bad") for gap in self.sweep.names.get("gaps", ()))

    def deepest_layer(self, first: Any, second: Any, beyond: Any) -> str:
        ends = self.inputs[0].depths_of(first, second)
        passed = np.count_nonzero(beyond > ends + engine.HALF_A_CENT)
        return self.sweep.names["layers"][int(beyond > 0) + passed]

    def cell(self, asked: Json) -> tuple[int, int, int]:
        """Its two members and its scenario; the second is the blank member if none is named."""
        names, places = self.sweep.names, []
        for key, known in (
            ("first", names["members"]),
            ("second", [*names["members"], ""]),
            ("scenario", names["scenarios"]),
        ):
            if (value := asked.get(key, "")) not in known or (
                key == "second" and value == asked["first"]
            ):
                raise Invalid.at(key, "is not one of this sweep's")
            places.append(known.index(value))
        return places[0], places[1], places[2]


class SweepPage(OnSweep, Page):
    route = "sweeps/<sweep>/"
    heading = "A stress sweep"

    def title(self) -> str:
        return str(self.sweep)

    def link(self, pair: int | np.ndarray, scenario: int | np.ndarray) -> Link:
        names = self.sweep.names
        first, second = ([*names["members"], ""][side[pair]] for side in self.inputs[0].pairs)
        case = {"first": first, "second": second, "scenario": names["scenarios"][scenario]}
        return Link(_title(case), f"{self.cell_url}?{urlencode(case)}")

    @cached_property
    def cell_url(self) -> str:
        return Cell.url(sweep=self.sweep)

    def blocks(self) -> Iterator[Block]:
        sweep = self.sweep
        names = self.sweep.names
        found = service.findings_of(self.sweep)
        yield Facts(
            {
                "Done": _progress(sweep),
                "Cancelled": sweep.cancelled or None,
                "Members": len(names["members"]),
                "Scenarios": len(names["scenarios"]),
                "Method": names.get("method"),
            }
        )
        if not sweep.is_complete:
            yield from job_failures(self, service.sweep_chunk, sweep_id=sweep.pk)
            yield Buttons(self.button(ResumeSweep if sweep.cancelled else CancelSweep))
        if names["without_history"]:
            yield Note(
                "Without history, so unmoved in historical scenarios: "
                f"{', '.join(names['without_history'][:20])}.",
                "bad",
            )
        if bare := names["without_sensitivities"]:
            yield Note(
                f"Left out for lack of sensitivities or a group: {counted(bare, 'position')}.",
                "bad",
            )
        yield from self.gaps()
        if found is not None:
            yield from self.results(found)

    def results(self, found: engine.Findings) -> Iterator[Block]:
        names = self.sweep.names
        if np.isfinite(found.breaking[weakest := int(found.breaking.argmin())]):
            case = self.link(weakest, found.breaking_scenario[weakest])
            yield Facts(
                {
                    "Multiple of the shock": Decimal(f"{found.breaking[weakest]:.3f}"),
                    "In the case": case,
                },
                "How large a shock exhausts the fund",
            )
        yield self.heat_map(found)
        yield Table(
            "How deep the cases go",
            (
                {"Deepest layer": name, "Cases": int(n)}
                for name, n in zip(names["layers"], found.counts, strict=True)
            ),
        )
        first, second = self.inputs[0].pairs
        yield Table(
            "Worst case of each pair",
            [int(pair) for pair in np.argsort(-found.worst, kind="stable") if found.worst[pair]],
            {
                "Case": lambda pair: self.link(pair, found.worst_scenario[pair]),
                "Loss": lambda pair: self.money(found.worst_gross[pair]),
                "Beyond their resources": lambda pair: self.money(found.worst[pair]),
                "Deepest layer": lambda pair: self.deepest_layer(
                    first[pair], second[pair], found.worst[pair]
                ),
            },
            empty="Every defaulter's own resources suffice.",
        )
        yield Table(
            "Worst charge of each member",
            [int(member) for member in np.argsort(-found.charge[:-1], kind="stable")],
            {
                "Member": names["members"].__getitem__,
                "Charge": lambda at: self.money(found.charge[at]),
                "Case": lambda at: (
                    self.link(found.charge_pair[at], found.charge_scenario[at])
                    if found.charge[at]
                    else None
                ),
            },
        )

    def heat_map(self, found: engine.Findings) -> Block:
        members = self.sweep.names["members"]
        first, second = self.inputs[0].pairs
        pairs = np.zeros((len(members) + 1,) * 2, int)
        pairs[first, second] = pairs[second, first] = np.arange(len(first))
        np.fill_diagonal(pairs, pairs[:, -1])
        shown = np.argsort(-found.worst[pairs.diagonal()[:-1]], kind="stable")[:MAPPED_MEMBERS]
        pairs = pairs[np.ix_(shown, shown)]

        def url_of(row: int, column: int) -> str:
            pair = pairs[row, column]
            return self.link(pair, found.worst_scenario[pair]).url

        title = f"Worst loss beyond the defaulters' resources: the {len(shown)} riskiest members"
        names = [members[at] for at in shown]
        return charts.heat_map(title, names, found.worst[pairs].tolist(), url_of)


class Cell(OnSweep, Page):
    """One case, named by `first`, `second` and `scenario`; without them, the first of the sweep."""

    route = "sweeps/<sweep>/case/"
    heading = "One case of the sweep"

    def blocks(self) -> Iterator[Block]:
        names = self.sweep.names
        asked = {"first": names["members"][0], "second": "", "scenario": names["scenarios"][0]}
        asked = {key: self.request.GET.get(key, usual) for key, usual in asked.items()}
        first, second, _ = self.cell(asked)
        found = cells.figures_of(service.Inputs(names, *self.inputs), **asked)
        yield Facts(
            {name.capitalize(): value for name, value in asked.items()}
            | {
                "Loss": self.money(found.loss),
                "Beyond their resources": self.money(found.beyond),
                "Deepest layer": self.deepest_layer(first, second, found.beyond),
            }
        )
        yield from self.gaps()
        if (button := self.button(DrillFromCell)) and not self.book.is_drill:
            yield Submit(button, asked)
        yield Table(
            "Charges",
            ({"Member": code, "Charge": self.money(v)} for code, v in found.charges.items()),
        )


class DrillFromCell(OnSweep, Questioned):
    """Plays this case in a frozen copy of the CCP, with simulated bidders. If the data has changed
    since the sweep, it says so first."""

    route = "sweeps/<sweep>/drill/"
    heading = "Make this a drill"
    first = Line()
    second = Line(required=False)
    scenario = Line()

    @cached_property
    def swept(self) -> cells.SweptCase:
        asked = {key: self.cleaned_data[key] for key in ("first", "second", "scenario")}
        self.cell(asked)
        return cells.SweptCase(self.sweep, **asked)

    def doubts(self, data: Json) -> list[str]:
        if self.book.is_drill:
            return ["This sweep is of a drill's CCP, but the new drill copies the live one."]
        return self.swept.changes()

    def run(self, data: Json) -> Drill:
        return control.start(self.user, self.swept.as_scenario())


class CancelSweep(OnSweep, Operation):
    """What it has found so far is kept, and it can be resumed."""

    route = "sweeps/<sweep>/cancel/"
    heading = "Cancel the sweep"

    def run(self, data: Json) -> None:
        service.set_cancelled(self.user, self.sweep, True)


class ResumeSweep(OnSweep, Operation):
    route = "sweeps/<sweep>/resume/"
    heading = "Resume the sweep"

    def run(self, data: Json) -> None:
        service.set_cancelled(self.user, self.sweep, False)
