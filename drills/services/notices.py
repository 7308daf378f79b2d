"""Simulated staff tell a simulated regulator, before each step that calls for it."""

from collections.abc import Iterable

from dmp.approvals.proposals import Proposal
from dmp.cases.models import Case
from dmp.cases.services.declaration import Declaration
from dmp.members.models import Member
from dmp.reports.models import Occasion
from dmp.reports.rules import NoticeState
from dmp.reports.services import regulator
from dmp.users.models import User
from waterfall.services.regulator import called_for

TO, HOW = "Simulated regulator", "simulated: nothing was sent"


def give(by: User, member: Member, occasions: Iterable[Occasion]) -> None:
    given = set(regulator.standing_notices(member).values_list("occasion", flat=True))
    for each in occasions:
        if each not in given:
            said = f"Simulated staff give notice of {regulator.in_a_sentence(each)}."
            regulator.record_notice(by, member, occasion=each, to=TO, how=HOW, content=said)


def give_before(by: User, proposal: Proposal) -> None:
    if isinstance(proposal, Declaration):
        give(by, proposal.member, [Occasion.DECLARATION])
    elif found := called_for(proposal):
        give(by, *found)


def catch_up(by: User, case: Case) -> None:
    """What people left out before simulated staff took over. It shows as given late."""
    standings = regulator.standings(case, None, [])
    give(by, case.member, [each for each in standings if standings[each] is NoticeState.OVERDUE])
