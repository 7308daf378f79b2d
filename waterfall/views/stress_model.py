"""The CCP's own stress model, and its runs."""

from collections.abc import Iterator, Sequence

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.members import funds
from dmp.rulebooks.services import in_force
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line
from dmp.web.layout import Headline, Headlines, Tabs
from waterfall.models import StressRun
from waterfall.rulebooks import FUND
from waterfall.rules.stress_model import StressOutcome, market_move
from waterfall.services import stress_model
from waterfall.views.fund_choice import InOneFund

subjects.add("stress_run", Subject(staff_only(StressRun)))


def unfinished(refusal: str, failed: Sequence[Block]) -> Sequence[Block]:
    if refusal:
        return [Note(refusal, "bad")]
    return failed or [Note("Running. This page updates itself.", "next")]


class StressModel(Page):
    route = "books/<book>/fund/stress-model/"
    heading = "Stress model"

    def blocks(self) -> Iterator[Block]:
        book, rules = self.book, in_force(self.book, FUND)
        yield Note(
            "The model stresses every member's positions. It stands in where the risk system "
            "gives no stress results: for sizing the fund, and for margins under stricter measures."
        )
        yield Facts(
            {
                "Largest moves over": [counted(days, "day") for days in rules.stress_horizons],
                "In the last": counted(rules.stress_history_years, "year"),
            },
            "From the rulebook",
        )
        supposed = (
            {"Scenario": name, "Moves": ", ".join(market_move(moves).in_words())}
            for name, moves in rules.stress_hypothetical.items()
        )
        yield Table("Hypothetical scenarios", supposed)
        yield Buttons(self.button(RunStressModel))
        yield Table(
            "Runs",
            book.stress_runs.defer("result"),
            {"Run": lambda each: each, **funds.column(book), "Does not count": "refusal"},
        )


class RunStressModel(InOneFund):
    """On today's positions, margins and history. From then on it also runs each evening."""

    route = "books/<book>/fund/stress-runs/"
    heading = "Run the stress model"

    def back(self) -> str:
        return StressModel.url(book=self.book)

    def run(self, data: Json) -> StressRun:
        return stress_model.request(self.user, self.book, **data)


class StressRunPage(Page):
    route = "stress-runs/<stress_run>/"
    heading = "A run of the stress model"
    stress_run: StressRun

    def title(self) -> str:
        return str(self.stress_run)

    def blocks(self) -> Iterator[Block]:
        run = self.stress_run
        if run.refusal or not run.result:
            failed = job_failures(self, stress_model.run_stress_model, run_id=run.pk)
            yield from unfinished(run.refusal, failed)
        if not run.result:
            return
        found = run.outcome
        yield self._headlines(found)
        yield from (Note(gap, "warn") for gap in found.gaps)
        yield Facts({"Method": found.method})
        yield Tabs(self._tables(found))
        yield Buttons(self.button(DiscardStressRun))

    def _headlines(self, found: StressOutcome) -> Headlines:
        risks = ((v, m, name) for name, own in found.risks.items() for m, v in own.items())
        risk, member, scenario = max(risks, key=lambda each: each[0])
        where = f"{member}, in {scenario}" if risk else "Margins cover every loss"
        unpriced = sum(len(each.unpriced) for each in found.accounts)
        return Headlines(
            Headline("Largest loss above margin", self.book.from_minor(risk), where),
            Headline("Scenarios", len(found.risks), f"{len(found.hypothetical)} hypothetical"),
            Headline("Positions not priced", unpriced, tone="bad" if unpriced else "good"),
        )

    def _tables(self, found: StressOutcome) -> dict[str, Table | None]:
        def scenario(name: str) -> Json:
            risks = found.risks[name]
            member = max(risks, key=risks.__getitem__)
            return {
                "Scenario": name,
                "Moves": found.hypothetical.get(name, "Each factor's largest"),
                "Largest loss above margin": self.book.from_minor(risks[member]),
                "Member": member if risks[member] else None,
            }

        unpriced = [
            {"Account": each.account, "Instrument": code}
            for each in found.accounts
            for code in each.unpriced
        ]
        accounts = {
            "Account": "account",
            "Worst loss": "loss",
            "Margin": "margin",
            "Worst scenario": "scenario",
        }
        moves: Json = {
            "Factor": "factor",
            "Days": "days",
            "Direction": "direction",
            "Move": "move",
            "Unit": "unit",
            "Ended on": "ended_on",
            "History from": "history_from",
        }
        return {
            "Accounts": Table("Accounts", found.accounts, accounts),
            "Scenarios": Table("Risk by scenario", map(scenario, sorted(found.risks))),
            "Largest moves": Table("Largest moves", found.largest_moves, moves),
            "Not priced": Table("Not priced", unpriced) if unpriced else None,
        }


class DiscardStressRun(Operation):
    """For a run on wrong positions, margins or history. A second staff member approves."""

    route = "stress-runs/<stress_run>/discard/"
    heading = "Ask to discard"
    stress_run: StressRun
    reason = Line()

    def check(self) -> None:
        stress_model.check_discardable(self.stress_run)

    def run(self, data: Json) -> Approval:
        return propose(self.user, stress_model.DiscardRun(self.stress_run, data["reason"]))
