"""Staff, while bids are sealed: how much of the mandatory cover is in, and whom to ring."""

import re
from collections import Counter
from dataclasses import dataclass

from django.http import QueryDict

from auctions.services.turnout import FirmToRing, Stage, Turnout
from auctions.views.ladder_form import KeyByTelephone
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.web.blocks import Block
from dmp.web.layout import Headline
from dmp.web.values import Badge

FIRST_CALLS = 6
CONTACTS_SHOWN = 2
STAGES = {
    Stage.HAS_BID: Badge("Bid is in", "good"),
    Stage.BID_BY_ANOTHER: Badge("Another firm bids for it", "next"),
    Stage.AWAITS_APPROVAL: Badge("Awaits a second person", "warn"),
    Stage.DOWNLOADED: Badge("Downloaded", "next"),
    Stage.OPENED: Badge("Opened", "next"),
    Stage.NOT_OPENED: Badge("Not opened", "bad"),
    Stage.WITHDREW: Badge("Withdrew", "bad"),
}


def turnout_headlines(turnout: Turnout) -> list[Headline]:
    """People and simulated seats never share a figure."""
    if apart := turnout.apart():
        people, simulated = apart
        bids = f"{len(simulated.bidding):,} of {len(simulated.invited):,}"
        return [*_headlines(people, ", in person"), Headline("Simulated seats that bid", bids)]
    is_simulated = any(each.is_simulated for each in turnout.invited)
    return _headlines(turnout, ", simulated" if is_simulated else "")


def _headlines(turnout: Turnout, whose: str) -> list[Headline]:
    invited = counted(len(turnout.invited), "invitation")
    bids = Headline(f"Bids in{whose}", len(turnout.bidding), f"Of {invited}")
    answered, owed = turnout.cover()
    if not owed:
        return [bids]
    tone = "good" if answered == owed else "warn" if answered else "bad"
    units = f"{answered:,} of {counted(owed, 'unit')} that must be bid"
    obliged = counted(len({each.code for each in turnout.obliged}), "firm")
    return [
        Headline(f"Mandatory cover in{whose}", f"{100 * answered // owed}%", units, tone),
        Headline(f"Still to bid{whose}", len(turnout.calls), f"Of {obliged} with a minimum"),
        bids,
    ]


@dataclass
class CallList(Block):
    template = "auctions/calls.html"
    turnout: Turnout
    may_key_bids: bool
    people_only: bool = False

    def context(self, query: QueryDict) -> Json:
        calls = self.turnout.calls
        return {
            "calls": [self.row(each) for each in calls[:FIRST_CALLS]],
            "more": len(calls[FIRST_CALLS:]),
            "people_only": self.people_only,
        }

    def row(self, call: FirmToRing) -> Json:
        first, in_batch = call.invitations[0], len(self.turnout.auctions) > 1
        lots = f" in {counted(len(call.invitations), 'lot')}" if in_batch else ""
        keyable = self.may_key_bids and len(call.invitations) == 1
        return {
            "invitation": first,
            "owes": counted(call.units, "unit") + lots,
            "stage": STAGES[call.stage],
            "contacts": [
                (each, re.sub(r"\(0\)|[^\d+]", "", each.phone))
                for each in call.contacts[:CONTACTS_SHOWN]
            ],
            "key_url": keyable and KeyByTelephone.url(invitation=first),
        }


@dataclass
class CoverBar(Block):
    """The minimums, by how far their firms have come."""

    template = "auctions/cover.html"
    turnout: Turnout
    people_only: bool = False

    def context(self, query: QueryDict) -> Json:
        units, turnout = Counter[Stage](), self.turnout
        for each in turnout.obliged:
            units[turnout.stage(each)] += each.min_units
        parts, start, whole = [], 0, units.total()
        for stage, badge in STAGES.items():
            if size := units[stage]:
                place = {"x": f"{start / whole:.2%}", "width": f"{size / whole:.2%}"}
                parts.append({"badge": badge, "units": counted(size, "unit"), **place})
                start += size
        offered = sum(each.units for each in turnout.auctions.values())
        return {
            "parts": parts,
            "offered": counted(offered, "unit"),
            "people_only": self.people_only,
        }
