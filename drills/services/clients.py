"""A defaulter's simulated clients, and the simulated members that they port to."""

from datetime import timedelta
from decimal import Decimal

from dmp.cases import access as cases
from dmp.cases.models import Case, CaseAccount
from dmp.cases.services import porting
from dmp.members.models import Member
from drills.models import Drill
from drills.rules.scenario import Default
from drills.services import seats, surprises
from drills.services.desk import Desk
from drills.world.firms import simulated

EXTENSION = timedelta(hours=2)


def step(desk: Desk, case: Case, plan: Default, *, plays_staff: bool) -> bool:
    drill, now = desk.drill, desk.book.now()
    porters = [f"C{number}" for number, wish in enumerate(plan.clients, start=1) if wish == "ports"]
    waiting = case.accounts.awaiting_porting().filter(account__code__in=porters)
    for client in waiting:
        if now < case.porting_ends_at and (_elect(drill, client) or _answer(drill, client)):
            return True
        if not plays_staff:
            continue
        late = surprises.late_answer(drill, client)
        if late and now < case.porting_ends_at <= late:
            porting.extend(desk.manager, case, late + EXTENSION, "A replacement needs more time.")
            return True
        if all(porting.requirements(client).values()):
            desk.approve(porting.Port(client))
            return True
    return False


def _taker(drill: Drill, client: CaseAccount) -> Member | None:
    """Never a firm that takes part in person: it has not offered to."""
    takers = cases.survivors(client.case) & seats.simulated_firms(drill)
    for group in cases.account_margins(client.case)[client.account.label]:
        takers = takers.filter(licences__group__code=group)
    return takers.first()


def _elect(drill: Drill, client: CaseAccount) -> bool:
    firm = client.account.client
    if client.replacement or firm is None or (taker := _taker(drill, client)) is None:
        return False
    porting.elect_porting(simulated(drill.book, firm.code), client, taker, all_agree=True)
    surprises.delay_answer(drill, client)
    return True


def _answer(drill: Drill, client: CaseAccount) -> bool:
    book, taker = drill.book, client.replacement
    if taker is None or client.accepted_at or taker.code in drill.scenario.participants.people:
        return False
    if (late := surprises.late_answer(drill, client)) and book.now() < late:
        return False
    porting.answer(simulated(book, taker.code), client, accept=True, cover=ample_cover(client))
    return True


def ample_cover(client: CaseAccount) -> Decimal:
    """What a simulated replacement member offers: any shortfall, and a tenth of the margin."""
    margin, collateral = porting.margin_and_collateral(client)
    return round(max(margin - collateral, client.book.money(0)).amount + margin.amount / 10, 0)
