"""The forms that name the CCP, and set its currency, zone and calendar."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from django import forms
from django.urls import reverse

from dmp.approvals.models import Approval
from dmp.console import own_ccp
from dmp.core.calendar import Calendar, add_months, calendar_in_words, market_holidays, market_names
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Choices, CurrencyCode, Day, Line

LONGEST_CLOSURE = 31
MONTHS_AHEAD = 12


class SetUpForm(Operation):
    def check(self) -> None:
        own_ccp.require_live(self.book)

    def back(self) -> str:
        return reverse("SetUp", args=[self.book.slug])


class NameCcp(SetUpForm):
    """The name heads every page, report and mail."""

    route = "books/<book>/set-up/name/"
    heading = "Name the CCP"
    name = Line()

    def defaults(self) -> Json:
        return {"name": self.book.ccp_name or None}

    def stored(self) -> Json:
        return {"Name": self.book.ccp_name}

    def run(self, data: Json) -> Done:
        own_ccp.rename(self.user, self.book, data["name"])
        return Done(f"The CCP is named {data['name']}.")


class SettingForm(SetUpForm):
    def setting(self, data: Json) -> own_ccp.Setting:
        raise NotImplementedError

    def blocks(self) -> Iterator[Block]:
        if own_ccp.may_act_alone(self.book):
            yield Note("You are the only staff user and no money is held, so this acts at once.")

    def run(self, data: Json) -> Approval | Done:
        setting = self.setting(data)
        return own_ccp.change(self.user, setting) or Done(f"Done: {_lowered(setting.title())}.")


def _lowered(title: str) -> str:
    return title[0].lower() + title[1:]


class SetCurrency(SettingForm):
    """The fund, margins, losses and statements are in this currency. Products and collateral may
    be in any. It cannot be changed once amounts are stored in it."""

    route = "books/<book>/set-up/currency/"
    heading = "Set the currency"
    currency = CurrencyCode(help_text="Its ISO code, such as USD, GBP, JPY or EUR.")

    def check(self) -> None:
        super().check()
        own_ccp.require_currency_open(self.book)

    def stored(self) -> Json:
        return {"Currency": self.book.currency}

    def setting(self, data: Json) -> own_ccp.Setting:
        return own_ccp.CurrencyChoice(self.book, data["currency"])


class SetTimeZone(SettingForm):
    """Times are shown and typed in this zone, and a new default's deadlines are set in it."""

    route = "books/<book>/set-up/time-zone/"
    heading = "Set the time zone"
    time_zone = Line(64, widget=forms.Select, help_text="Such as America/New_York.")

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.initial["time_zone"] = str(self.book.zone)
        names = [(name, name.replace("_", " ")) for name in own_ccp.zones()]
        self.fields["time_zone"].widget = forms.Select(choices=names)

    def stored(self) -> Json:
        return {"Time zone": str(self.book.zone)}

    def setting(self, data: Json) -> own_ccp.Setting:
        return own_ccp.ZoneChoice(self.book, data["time_zone"])


class SetCalendar(SettingForm):
    """The CCP is closed at weekends, and whenever any market that you tick is closed. If yours is
    not listed, tick weekdays only, and add its holidays as closure days."""

    route = "books/<book>/set-up/calendar/"
    heading = "Set the calendar"
    markets = Choices(market_names())

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        if self.book.calendar_name:
            self.initial["markets"] = list(self.book.calendar.markets)
        labels = [(code, f"{name} ({code})") for code, name in market_names().items()]
        self.fields["markets"].widget = forms.CheckboxSelectMultiple(choices=labels)

    def stored(self) -> Json:
        return {"Calendar": self.book.calendar_name}

    def setting(self, data: Json) -> own_ccp.Setting:
        return own_ccp.CalendarChoice(self.book, list(dict.fromkeys(data["markets"])))


class ClosureForm(SettingForm):
    closes: bool
    first_day = Day()
    last_day = Day(required=False, help_text="For several days in a row.")
    reason = Line()

    def setting(self, data: Json) -> own_ccp.Setting:
        first = data["first_day"]
        count = ((data["last_day"] or first) - first).days + 1
        if not 1 <= count <= LONGEST_CLOSURE:
            cause = f"must be the first day, or one of the {LONGEST_CLOSURE - 1} after it"
            raise Invalid.at("last_day", cause)
        days = [first + timedelta(days=offset) for offset in range(count)]
        return own_ccp.ClosureChange(self.book, days, self.closes, data["reason"])

    def back(self) -> str:
        return BusinessDays.url(book=self.book)


class AddClosureDays(ClosureForm):
    """For days on which the CCP is closed though its markets' calendars do not say so."""

    route = "books/<book>/calendar/close/"
    heading = "Add closure days"
    closes = True


class RemoveClosureDays(ClosureForm):
    """Only for days that were added. A market's own holiday stays."""

    route = "books/<book>/calendar/reopen/"
    heading = "Remove closure days"
    closes = False


def _closed_days(calendar: Calendar, start: date) -> Iterator[Json]:
    end = add_months(start, MONTHS_AHEAD)
    years = range(start.year, end.year + 1)
    causes = [
        *((day, "Added by the CCP") for day in calendar.closure_days),
        *(
            (day, f"{name} ({market})")
            for market in calendar.markets
            for year in years
            for day, name in market_holidays(market, year).items()
            if start <= day <= end and day.weekday() < 5
        ),
    ]
    for day in sorted({day for day, _ in causes}):
        why = "; ".join(cause for each, cause in causes if each == day)
        yield {"Day": day, "Weekday": f"{day:%A}", "Why": why}


class BusinessDays(Page):
    route = "books/<book>/calendar/"
    heading = "Calendar"
    tab = ("data", 72)

    def blocks(self) -> Iterator[Block]:
        book = self.book
        calendar = own_ccp.calendar_in_force(book)
        yield Facts(
            {
                "Calendar": calendar_in_words(calendar),
                "Time zone": str(book.zone),
                "Next business day": calendar.add(book.today(), 1),
            }
        )
        if not book.is_drill:
            yield Buttons(*map(self.button, (AddClosureDays, RemoveClosureDays, SetCalendar)))
        yield Table(
            "closed_days|Closed in the next 12 months, and all added days",
            _closed_days(calendar, book.today()),
            empty="Only weekends.",
        )
