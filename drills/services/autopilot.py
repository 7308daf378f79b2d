"""Playing a drill: the market, simulated firms, and if the scenario says so the staff as well."""

import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal

from django.db.models import F
from django.utils import timezone

from auctions.models import Auction
from collateral.services import in_default
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import set_clock, writing
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseAccount
from dmp.cases.services import porting
from dmp.cases.services.declaration import Declaration
from dmp.core.errors import Refused
from dmp.jobs.services import job, run_due, schedule
from drills.models import Drill
from drills.rules.scenario import Default
from drills.services import bots, building, clients, notices, surprises
from drills.services.desk import Desk
from drills.services.liquidator import Liquidator
from drills.world.moves import move_market
from waterfall import access as fund
from waterfall.models import Call
from waterfall.services import assessments, booking, calls, runs

# Simulated staff take this long over a step, so that a timeline has an order.
STEP = timedelta(minutes=2)
MOMENT = timedelta(seconds=1)
LOOK_AGAIN = timedelta(seconds=10)
TURN_SECONDS = 20
FIRE_SALE = Decimal("0.985")


class Autopilot:
    def __init__(self, drill: Drill) -> None:
        self.drill = drill
        self.book = drill.book
        self.desk = Desk(drill)

    @property
    def plays_staff(self) -> bool:
        return self.drill.hurried or self.drill.scenario.timetable.staff == "simulated"

    def play(self, carry_on: Callable[[], bool] = lambda: True) -> datetime | None:
        """Until the drill ends, or has to wait. Gives the time at which there is more to do."""
        building.build(self.drill)
        while self.drill.state == Drill.State.RUNNING:
            run_due(self.book)
            if not carry_on():
                return self.book.now()
            if not self._locked_step() and (wake := self._wait()):
                return wake
        return None

    def _locked_step(self) -> bool:
        with writing(self.book, self.book, self.drill):
            vars(self.drill).pop("scenario", None)
            self.drill.book = self.book
            surprises.note_auctions(self.drill)
            acted = self._step()
            if acted and self.drill.hurried:
                window = timedelta(minutes=self.drill.scenario.timetable.auction_minutes)
                set_clock(self.book, reading=self.book.now() + min(STEP, window / 30))
            return acted

    def _step(self) -> bool:
        return any(map(self._step_for, self.drill.scenario.defaults)) or self._finish()

    def _step_for(self, plan: Default) -> bool:
        if self._move_market(plan) or surprises.lose_a_price(self.drill, plan):
            return True
        if (case := self.book.cases.filter(member__code=plan.name).first()) is None:
            return self._declare(plan)
        return (
            surprises.refuse_an_assessment(self.drill, case)
            or (self.plays_staff and surprises.find_the_price(self.desk, case))
            or clients.step(self.desk, case, plan, plays_staff=self.plays_staff)
            or (self.plays_staff and self._manage(case))
        )

    def _wait(self) -> datetime | None:
        """Lets simulated bidders act. A hurried drill then moves its clock on; another names its
        time."""
        now = self.book.now()
        alarms = [at for at in self._alarms() if at > now]
        if not self.drill.hurried:
            planned = bots.planned_bids(self.drill)
            for bid in planned:
                if bid.at <= now:
                    bid.send(self.book.now())
            polls = [] if self.plays_staff else [now + LOOK_AGAIN * (self.book.clock_speed or 1)]
            return min(
                [*alarms, *polls, *(bid.at for bid in planned if bid.at > now)],
                default=now + LOOK_AGAIN,
            )
        if not alarms:
            raise Refused("The drill has nothing left to do, but has not ended.")
        bots.bid_until(self.drill, min(alarms))
        set_clock(self.book, reading=min(alarms))
        return None

    def _alarms(self) -> Iterator[datetime]:
        open_auctions = Auction.objects.filter(
            portfolio__case__book=self.book, state=Auction.State.OPEN
        )
        yield from (auction.closes_at + MOMENT for auction in open_auctions)
        waiting = self.book.cases.filter(accounts__status=CaseAccount.Status.AWAITING)
        yield from (case.porting_ends_at + MOMENT for case in waiting)
        yield from surprises.alarms(self.drill)
        for plan in self.drill.scenario.defaults:
            if (day := self.drill.days_moved.get(plan.name, 0)) < len(
                self.drill.scenario.market.path
            ):
                yield building.default_time(self.drill, plan, day)

    def _move_market(self, plan: Default) -> bool:
        """Each default comes with the market path. Defaults of the same day share it."""
        drill, market = self.drill, self.drill.scenario.market
        day = drill.days_moved.get(plan.name, 0)
        if day >= len(market.path) or self.book.now() < building.default_time(drill, plan, day):
            return False
        share, moves = float(market.path[day]), drill.scenario.shock_in(self.book.currency)
        today = {factor: move * share for factor, move in moves.items()}
        with surprises.moving_the_lost_price(drill):
            move_market(self.book, today, historical=market.is_historical)
        together = [
            each.name for each in drill.scenario.defaults if each.after_days == plan.after_days
        ]
        drill.days_moved |= dict.fromkeys(together, day + 1)
        drill.save()
        record(self.book, None, "drill.market", f"The market has moved: day {day + 1} of the path.")
        return True

    def _declare(self, plan: Default) -> bool:
        if not self.plays_staff or self.book.now() < building.default_time(self.drill, plan):
            return False
        member = self.book.members.get(code=plan.name)
        now = self.book.now()
        self.desk.approve(
            Declaration(member, "It did not meet a margin call.", "None: this is a drill.", now)
        )
        return True

    def _manage(self, case: Case) -> bool:
        waiting = cases.positions(case, CaseAccount.Status.AWAITING).exclude(quantity=0)
        free = case.groups.still_open().exclude(group__in=waiting.values("instrument__group"))
        if any(Liquidator(self.desk, portfolio).step() for portfolio in free):
            return True
        if case.groups.still_open().exists() or case.accounts.awaiting_porting().exists():
            return False
        if fund.standing_booking(case) is None or surprises.needs_booking_again(self.drill, case):
            if not self._sell_collateral(case):
                self._book(case)
            return True
        refused = surprises.refused_call(self.drill)
        if refused and refused.due_on < self.book.today():
            assessments.declare_unpaid(self.desk.manager, refused)
            return True
        owed = [call for call in case.calls.filter(state=Call.State.CALLED) if call != refused]
        for call in owed:
            calls.receive(self.desk.manager, call)
        in_credit = [each for each in case.accounts.all() if each.still_to_return]
        for client in in_credit:
            porting.return_surplus(self.desk.manager, client)
        return bool(owed or in_credit)

    def _sell_collateral(self, case: Case) -> bool:
        unsold = [
            each
            for each in in_default.resources(case)
            if each.unsold and each.holding.asset != self.book.currency
        ]
        for each in unsold:
            proceeds = self.book.money((each.unsold_value("market_value") or 0) * FIRE_SALE).amount
            in_default.record_sale(
                self.desk.manager,
                each.holding,
                each.unsold,
                proceeds,
                self.book.currency,
                "Sold to a dealer",
            )
        return bool(unsold)

    def _book(self, case: Case) -> None:
        run = runs.request(self.desk.manager, case)
        run_due(self.book)
        run.refresh_from_db()
        if run.refusal:
            raise Refused(run.refusal)
        self.desk.approve(booking.BookWaterfall(run))

    def _finish(self) -> bool:
        booked = self.book.cases.filter(bookings__isnull=False).values_list(
            "member__code", flat=True
        )
        if {plan.name for plan in self.drill.scenario.defaults} - set(booked):
            return False
        if surprises.holds_up_the_end(self.drill):
            return False
        surprises.note_those_missed(self.drill)
        for case in self.book.cases.all() if self.plays_staff else ():
            notices.catch_up(self.desk.manager, case)
        self.drill.state, self.drill.finished_at = Drill.State.FINISHED, timezone.now()
        self.drill.save()
        record(self.book, None, "drill.finished", "The drill has finished.")
        return True


def next_turn(drill: Drill, at: datetime | None = None) -> None:
    """Hands the drill to a new job. Any earlier one finds that its turn is over."""
    with writing(drill.book):
        Drill.objects.filter(pk=drill.pk).update(turn=F("turn") + 1)
        schedule(drill.book, play_drill, at=at, turn=Drill.objects.get(pk=drill.pk).turn)


@job(long=True)
def play_drill(book: Book, turn: int) -> None:
    own_turn = Drill.objects.filter(book=book, turn=turn)
    if (drill := own_turn.first()) is None:
        return
    until = time.monotonic() + TURN_SECONDS
    try:
        wake = Autopilot(drill).play(lambda: time.monotonic() < until and own_turn.exists())
    except Refused as refusal:
        own_turn.update(state=Drill.State.STOPPED, error=str(refusal))
        record(book, None, "drill.stopped", f"The drill has stopped: {refusal}")
        return
    with writing(book):
        if wake and own_turn.exists():
            next_turn(drill, wake)
