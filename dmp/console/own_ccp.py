"""The CCP's name, currency, time zone and calendar, and who may change them."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from zoneinfo import available_timezones

from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal
from dmp.approvals.services import execute_alone, propose
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.services.timetable import timetable_in_force
from dmp.console.registries import amounts_in_currency
from dmp.core.calendar import WEEKDAYS, Calendar, check_calendar, has_usual_weekend
from dmp.core.errors import Invalid, Refused
from dmp.core.money import check_currency
from dmp.jobs.services import move_local_jobs
from dmp.rulebooks.catalogue import chosen_edition
from dmp.rulebooks.currency import other_currency_caution
from dmp.users.models import User
from dmp.wording import text

CASES_KEEP = "Cases already declared keep their calendar and zone, and calls their due dates."


def require_live(book: Book) -> None:
    if book.is_drill:
        raise Refused("A drill takes this from its scenario, or from the CCP that it copies.")


def rename(by: User, book: Book, name: str) -> None:
    """A name decides no money and no deadline, so it needs no approval."""
    require_live(book)
    with writing(book, book):
        if (before := book.ccp_name) != name:
            book.ccp_name = name
            book.save(update_fields=["ccp_name"])
            was = f" It was {before}." if before else ""
            record(book, by, "ccp.named", f"Named the CCP {name}.{was}")


def amounts_held(book: Book) -> list[str]:
    """The kinds of record that hold bare numbers in the book's currency."""
    return [what for what, rows in amounts_in_currency.items() if rows(book).exists()]


def require_currency_open(book: Book) -> None:
    if held := amounts_held(book):
        raise Refused(
            f"The currency is fixed, because the CCP holds amounts in {book.currency}: "
            f"{', '.join(held)}. Another currency would change what they mean."
        )


def may_act_alone(book: Book) -> bool:
    """Nobody could approve, and there is no money or default for a change to bear on."""
    return User.active_staff().count() < 2 and not amounts_held(book)


def change(by: User, proposal: "Setting") -> Approval | None:
    """Gives the request, unless the change took effect at once."""
    with writing(proposal.book):
        if not may_act_alone(proposal.book):
            return propose(by, proposal)
        execute_alone(by, proposal)
        return None


@dataclass
class Setting(Proposal):
    book: Book

    def _store(self, by: User, **values: str) -> None:
        opening = self.describe()[0]
        zone = self.book.zone
        vars(self.book).update(values)
        self.book.save(update_fields=list(values))
        move_local_jobs(self.book, zone)
        record(self.book, by, "ccp.changed", opening)


@dataclass
class CurrencyChoice(Setting):
    kind = "set_currency"
    currency: str

    def title(self) -> str:
        return f"Count in {self.currency}"

    def describe(self) -> list[str]:
        require_live(self.book)
        require_currency_open(self.book)
        try:
            check_currency(self.currency)
        except ValueError as error:
            raise Invalid.at("currency", str(error)) from None
        before = self.book.currency
        return [
            f"The CCP's currency is {self.currency}"
            + ("." if before == self.currency else f", and no longer {before}."),
            "The fund, margins, losses and statements are in it. It is fixed once amounts are "
            "stored in it.",
        ]

    def background(self) -> list[str]:
        return other_currency_caution(chosen_edition(self.book), self.currency)

    def execute(self, by: User) -> None:
        self._store(by, currency=self.currency)


@cache
def zones() -> list[str]:
    """Without the names that stand for whatever the host is set to."""
    return sorted(available_timezones() - {"localtime", "Factory"})


@dataclass
class ZoneChoice(Setting):
    kind = "set_time_zone"
    time_zone: str

    def title(self) -> str:
        return f"Keep the time of {self.time_zone}"

    def describe(self) -> list[str]:
        require_live(self.book)
        if self.time_zone not in zones():
            raise Invalid.at("time_zone", "must be a zone such as America/New_York")
        if self.time_zone == self.book.time_zone:
            raise Refused(f"The time zone is already {self.time_zone}.")
        before = str(self.book.zone)
        porting = timetable_in_force(self.book).porting_time
        return [
            f"The CCP's time zone is {self.time_zone}"
            + ("." if before == self.time_zone else f", and no longer {before}."),
            "Times are shown and typed in it, and its days begin at its midnight. After a new "
            f"default, porting ends at {porting:%H:%M} there.",
            CASES_KEEP,
        ]

    def background(self) -> list[str]:
        others = self.book.approvals.waiting().exclude(kind=self.kind)
        return ["A waiting request that names a time must be made again."] if others else []

    def execute(self, by: User) -> None:
        self._store(by, time_zone=self.time_zone)


def calendar_in_force(book: Book) -> Calendar:
    return timetable_in_force(book).business_days


@dataclass
class CalendarChoice(Setting):
    kind = "set_calendar"
    markets: list[str]

    def title(self) -> str:
        return f"Follow the calendar of {' and '.join(self.markets)}"

    def _after(self) -> Calendar:
        return Calendar.joint(self.markets, calendar_in_force(self.book).closure_days)

    def describe(self) -> list[str]:
        require_live(self.book)
        try:
            check_calendar(Calendar.joint(self.markets).name)
        except ValueError as error:
            raise Invalid.at("markets", str(error)) from None
        if unusual := [each for each in self.markets if not has_usual_weekend(each)]:
            cause = f"{unusual[0]} works on Sundays, and only a weekend of Saturday and Sunday is "
            raise Invalid.at("markets", f"{cause}supported.")
        if self._after().name == self.book.calendar_name:
            raise Refused("This is already the CCP's calendar.")
        before = " and ".join(calendar_in_force(self.book).markets)
        real = " or ".join(each for each in self.markets if each != WEEKDAYS)
        return [
            f"The CCP is closed at weekends{real and f', and whenever {real} is closed'}. "
            f"It followed {before}.",
            "Closure days that were added stay.",
            CASES_KEEP,
        ]

    def execute(self, by: User) -> None:
        self._store(by, calendar_name=self._after().name)


@dataclass
class ClosureChange(Setting):
    """Names only its own days, so that two requests can wait at once."""

    kind = "change_closure_days"
    days: list[date]
    closed: bool
    reason: str

    def title(self) -> str:
        span = " to ".join(map(text, sorted({min(self.days), max(self.days)})))
        return f"{'Close' if self.closed else 'Reopen'} the CCP on {span}"

    def _changed(self, calendar: Calendar) -> list[date]:
        if self.closed:
            return list(filter(calendar.is_business_day, self.days))
        return [day for day in self.days if day in calendar.closure_days]

    def describe(self) -> list[str]:
        require_live(self.book)
        calendar = calendar_in_force(self.book)
        if not (days := "; ".join(map(text, self._changed(calendar)))):
            closed, not_added = "The CCP is already closed then.", "No closure day was added then."
            raise Invalid.at("first_day", closed if self.closed else not_added)
        what = "Added to" if self.closed else "Taken off"
        return [
            f"{what} the CCP's closure days: {days}. Reason: {self.reason}",
            f"Otherwise it follows {' and '.join(calendar.markets)}.",
            CASES_KEEP,
        ]

    def execute(self, by: User) -> None:
        before = calendar_in_force(self.book)
        days = set(before.closure_days).symmetric_difference(self._changed(before))
        self._store(by, calendar_name=Calendar.joint(before.markets or [WEEKDAYS], days).name)
