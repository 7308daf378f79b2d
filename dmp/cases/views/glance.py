"""The cards of a case's overview. They are only drawn."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, islice
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from django.http import QueryDict
from django.urls import resolve, reverse

from dmp.cases.models import Case
from dmp.cases.registries import AuctionLine, Cover
from dmp.cases.rules.cover import Payer
from dmp.cases.rules.timeline import is_routine
from dmp.cases.situation import GroupLine, Situation
from dmp.cases.views import loss_charts
from dmp.cases.views.headlines import headlines
from dmp.core.documents import Json
from dmp.core.funds import MAIN
from dmp.core.money import Money
from dmp.users.models import User
from dmp.web.blocks import Block
from dmp.web.doors import doors
from dmp.web.layout import Headlines

FIRST_STEPS = 6
FIRST_AUCTIONS = 4
LATEST_EVENTS = 200
TIMELINE_ROWS = 8
ROUTINE_SHOWN = 10
HASH = re.compile(r"\b([0-9a-f]{8})[0-9a-f]{56}\b")


def _split(items: list[Any], first: int) -> Json:
    """One more than fits takes less room than a fold for it."""
    cut = first if len(items) > first + 1 else len(items)
    return {"first": items[:cut], "rest": items[cut:]}


@dataclass
class Card(Block):
    situation: Situation
    user: User

    def link(self, door: str) -> str:
        return reverse(door, args=[self.situation.case.pk])


class HeadlinesCard(Card):
    """Worked out only when drawn, so that JSON does not wait for the cash ladder."""

    template = Headlines.template

    def context(self, query: QueryDict) -> Json:
        return Headlines(*headlines(self.situation)).context(query)


class CoverCard(Card):
    template = "cases/cover.html"

    def context(self, query: QueryDict) -> Json:
        situation = self.situation
        always = {"path": loss_charts.loss_path(situation), "warnings": situation.warnings}
        if (cover := situation.cover) is None:
            return always | {"refusal": situation.cover_or_refusal}
        funds = [
            {
                "name": f"Fund {each.fund}" if len(cover.funds) > 1 or each.fund != MAIN else "",
                "bar": loss_charts.cover_bar(each),
                "crossing": each.crossing,
                "layers": each.funded,
            }
            for each in cover.funds
        ]
        return always | {"funds": funds, "payers": list(_payers(cover)), "cover": cover}


def _payers(cover: Cover) -> Iterator[tuple[str, str, Money]]:
    yield from ((each.name.lower(), each.value, cover.paid[each]) for each in Payer)
    if cover.uncovered:
        yield "uncovered", "Uncovered", cover.uncovered


class StepsCard(Card):
    template = "cases/steps.html"

    def context(self, query: QueryDict) -> Json:
        situation = self.situation
        rows = [
            {
                "step": task.step,
                "owner": task.owner,
                "may_open": self.user.manages_defaults or self._may_open(task.step.url),
                "is_duty": task.step in situation.duties,
                "is_late": task.step.due and task.step.due < situation.at,
                "is_yours": task.owner == self.user,
            }
            for task in situation.tasks
        ]
        assign = self.link("AssignStep") if self.user.manages_defaults else ""
        unowned = sum(not task.owner for task in situation.tasks)
        return {**_split(rows, FIRST_STEPS), "assign": assign, "unowned": unowned}

    def _may_open(self, url: str) -> bool:
        return self.user.kind in doors[str(resolve(urlsplit(url).path).url_name)].who


class GroupsCard(Card):
    template = "cases/groups.html"

    def context(self, query: QueryDict) -> Json:
        def urgency(line: GroupLine) -> tuple[object, ...]:
            closed, in_time = bool(line.portfolio.closed_at), line.due >= self.situation.at
            loss = line.loss.minor if line.loss else 0
            return closed, in_time, line.loss is not None, -loss

        groups = sorted(self.situation.groups, key=urgency)
        measurable = self.user.manages_defaults and any(each.open_positions for each in groups)
        return {
            "groups": groups,
            "now": self.situation.at,
            "measure": self.link("MeasureOpenRisk") if measurable else "",
        }


class AuctionsCard(Card):
    template = "cases/auctions.html"

    def context(self, query: QueryDict) -> Json:
        auctions, now = self.situation.auctions, self.situation.at

        def urgency(line: AuctionLine) -> tuple[bool, object]:
            return line.due is None, line.due or now

        live = sorted((each for each in auctions if each.is_live), key=urgency)
        return {**_split(live, FIRST_AUCTIONS), "ended": len(auctions) - len(live)}


class TimelineEvent(NamedTuple):
    pk: int
    at: datetime
    actor: str
    action: str
    text: str


@dataclass
class Timeline(Block):
    """The newest first. Each run of routine events is one row that opens."""

    template = "cases/timeline.html"
    case: Case

    def context(self, query: QueryDict) -> Json:
        events = self.case.book.events.filter(case_number=self.case.pk)[:LATEST_EVENTS]
        lines = [
            TimelineEvent(e.pk, e.at, e.actor, e.action, HASH.sub(r"\1…", e.text)) for e in events
        ]
        return {"rows": list(islice(_folded(lines), TIMELINE_ROWS))}


def _folded(events: list[TimelineEvent]) -> Iterator[Json]:
    for routine, run in groupby(events, lambda event: is_routine(event.action)):
        own = list(run)
        if routine:
            more = max(len(own) - ROUTINE_SHOWN, 0)
            yield {
                "routine": own[:ROUTINE_SHOWN],
                "count": len(own),
                "more": more,
                "first": own[-1],
            }
        else:
            yield from ({"event": each} for each in own)
