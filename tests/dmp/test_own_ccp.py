"""A CCP with its own name, currency, zone and calendar."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from django.utils import timezone

from dmp.books.models import Book
from dmp.core.calendar import Calendar, check_calendar
from dmp.notices.models import Mail
from dmp.users.models import User
from drills.world.feed import feed
from tests.pages import Browser
from tests.world import Api, add_user, rows, work_off

SET_UP = "/books/live/set-up/"
CALENDAR = "/books/live/calendar/"
NEW_YORK = ZoneInfo("America/New_York")
DEFAULT = {"member": "XEN", "grounds": "Unpaid", "regulator_notice": "Told"}


@pytest.fixture
def founder(db, clock):
    Book.live()
    add_user("manager", "staff")
    return Api("manager")


def step(api, title):
    page = api.get(SET_UP)
    return next(r for key in ("ccp", "imports") for r in page[key]["results"] if r["step"] == title)


def test_a_joint_calendar_is_closed_when_any_part_is():
    calendar = Calendar.joint(["XNYS", "XLON"], [date(2026, 7, 6)])
    assert check_calendar(calendar.name) == "XNYS+XLON+2026-07-06"
    # Independence Day is kept on Friday, and Monday was added.
    assert calendar.add(date(2026, 7, 2), 1) == date(2026, 7, 7)
    assert not calendar.is_business_day(date(2026, 8, 31))
    assert calendar.is_business_day(date(2026, 5, 1))
    assert Calendar("WEEKDAYS").is_business_day(date(2026, 12, 25))
    for wrong in ("XNYS+", "XNYS+MARS", "XNYS+2026-02-30", ""):
        with pytest.raises(ValueError, match=r"not TARGET|not written like"):
            check_calendar(wrong)


def test_the_only_user_sets_up_alone_until_a_second_could_approve(founder):
    assert "not ready yet" in founder.get("/books/live/")["notes"][0]
    assert step(founder, "Margins")["action"][0]["blocked"] == "Set the currency first."
    founder.post(SET_UP, "name/", name="Hudson Example Clearing")
    assert "ISO 4217" in founder.refused(SET_UP, "currency/", 400, currency="DOLLAR")
    assert "such as" in founder.refused(SET_UP, "time-zone/", 400, time_zone="localtime")
    assert "Sundays" in founder.refused(SET_UP, "calendar/", 400, markets=["XSAU"])
    founder.post(SET_UP, "currency/", currency="gbp")
    founder.post(SET_UP, "currency/", currency="USD")
    founder.post(SET_UP, "time-zone/", time_zone="America/New_York")
    founder.post(SET_UP, "calendar/", markets=["XNYS", "XFED"])
    book = Book.live()
    assert (book.currency, book.zone, book.calendar.name) == ("USD", NEW_YORK, "XNYS+XFED")
    assert book.events.filter(action="set_currency.unapproved", actor="manager").count() == 2
    assert founder.get(SET_UP)["still_open"][:3] == ["staff", "rulebook", "groups"]
    assert "read as USD without conversion" in step(founder, "Rulebook")["detail"]
    assert "converted" not in step(founder, "Rulebook")["detail"]
    founder.post("/books/live/market/rate/", base="EUR", currency="USD", rate="1.1")
    assert "per_eur" in founder.table("/books/live/market/", "fx_rates")[0]
    assert "Per EUR" not in Browser("manager").client.get("/books/live/market/").text

    add_user("approver", "staff")
    choice = founder.get(founder.post("/books/live/rulebooks/choose/"))
    assert "written for EUR, and the CCP counts in USD" in choice["what_this_does"][-1]
    request = founder.post(SET_UP, "currency/", currency="JPY")
    assert Book.live().currency == "USD"
    assert step(founder, "Currency")["state"]["text"] == "Waits for approval"
    founder.post(request, "approve/", 403)
    Api("approver").post(request, "approve/")
    assert Book.live().currency == "JPY"


def test_amounts_fix_the_currency_also_for_a_request_that_waits(founder):
    add_user("approver", "staff")
    book, request = Book.live(), founder.post(SET_UP, "currency/", currency="USD")
    feed(book, "groups", rows("code name holding_days", ("EQ", "Equity", 2)))
    feed(book, "members", rows("code name type", ("ASH", "Ash Example", "general")))
    feed(book, "margins", rows("member group amount", ("ASH", "EQ", 5)))
    assert "amounts in EUR: margins." in Api("approver").refused(request, "approve/")
    feed(book, "margins", rows("member group amount", ("ASH", "EQ", 0)))
    feed(book, "contributions", rows("member amount", ("ASH", 7)))
    assert "in EUR: ledger postings." in founder.refused(SET_UP, "currency/", currency="USD")
    assert Book.live().currency == "EUR"


def test_an_import_warns_while_it_could_fix_a_currency_that_nobody_set(founder):
    add_user("approver", "staff")
    book, warning = Book.live(), "fix it for good"
    feed(book, "members", rows("code name type", ("ASH", "Ash Example", "general")))
    url = "/books/live/imports/contributions/"
    assert warning in Browser("manager").client.get(url).text
    preview = founder.post(url, text="member,amount\nASH,7")
    assert warning in str(founder.get(preview)["notes"])
    founder.post(preview, "confirm/")
    assert warning in founder.get(book.approvals.get().get_absolute_url())["what_this_does"][-1]
    Api("approver").post(founder.post(SET_UP, "currency/", currency="USD"), "approve/")
    assert warning not in Browser("manager").client.get(url).text


def test_every_way_to_a_rulebook_for_another_currency_warns_the_approver(founder):
    add_user("approver", "staff")
    rules, released = "/books/live/rulebook", "margin below EUR 10,000,000.00 is released"

    def last_line(path, **data):
        request = founder.post(rules + path, **data)
        Api("approver").post(request, "approve/")
        return founder.get(request)["what_this_does"][-1]

    assert released in last_line("/ranked/copy/", name="Ours")
    assert released in last_line("s/choose/", process="own-1")
    assert released in str(founder.get(f"{rules}s/")["notes"])
    assert "collateral and the fund follow TARGET" in step(founder, "Calendar")["detail"]
    assert step(founder, "FX rates")["state"] == "Optional"
    edit = {"parameter": "amounts_currency", "value": "EUR", "note": "Ours"}
    assert "converts nothing" in (line := last_line("s/auctions/parameter/", **edit))
    assert released in line

    # Over a rulebook that began in euros, the file's yen count as stated by staff.
    file = founder.fetch(f"{rules}/ranked/file/").text
    assert "stay in JPY" in (line := last_line("s/import/", text=file, into="eurex"))
    assert released in line
    last_line("s/choose/", process="eurex")
    assert step(founder, "FX rates")["detail"] == "No rate links EUR with JPY."


def test_a_lone_user_cannot_move_deadlines_once_money_is_held(book, staff):
    User.objects.filter(username="approver").update(is_active=False)
    staff.post(SET_UP, "time-zone/", time_zone="Asia/Tokyo")
    assert Book.live().time_zone == ""
    assert book.approvals.get().state == "pending"


def test_a_case_keeps_the_calendar_and_zone_of_its_declaration(book, staff, clock):
    staff.post(SET_UP, "name/", name="Hudson Example Clearing")
    staff.approved(SET_UP, "time-zone/", time_zone="America/New_York")
    staff.approved(SET_UP, "calendar/", markets=["XNYS"])
    storm, strike = (
        staff.post(CALENDAR, "close/", first_day=day, reason="Storm")
        for day in ("2026-03-03", "2026-03-04")
    )
    for request in (strike, storm):
        staff.second.post(request, "approve/")
    again = staff.refused(CALENDAR, "close/", 400, first_day="2026-03-07", reason="Saturday")
    assert "already closed" in again
    # Typed without an offset. In Frankfurt it is Tuesday by then.
    page = staff.approved("/books/live/defaults/", **DEFAULT, effective_at="2026-03-02 20:00")
    case = book.cases.get()
    assert case.effective_at == datetime(2026, 3, 2, 20, tzinfo=NEW_YORK)
    assert case.settled_on == date(2026, 2, 27)
    assert case.porting_ends_at == datetime(2026, 3, 5, 13, tzinfo=NEW_YORK)
    mail = Mail.objects.filter(to__username="ash").get().text
    assert mail.startswith("From Hudson Example Clearing")
    assert "Mon 2 Mar 2026, 20:00:00 EST" in mail
    ends = case.holding_ends(3)
    assert ends == datetime(2026, 3, 9, 20, tzinfo=NEW_YORK)

    staff.approved(SET_UP, "time-zone/", time_zone="Asia/Tokyo")
    staff.approved(SET_UP, "calendar/", markets=["XJPX"])
    days = {"first_day": "2026-03-01", "last_day": "2026-03-03"}
    staff.approved(CALENDAR, "reopen/", **days, reason="Calm")
    assert Book.live().calendar_name == "XJPX+2026-03-04"
    assert book.cases.get().holding_ends(3) == ends
    shown = Browser("manager").client.get(page["url"].removeprefix("/api/v1")).text
    assert "Tue 3 Mar 2026, 10:00:00 JST" in shown
    assert timezone.get_current_timezone_name() == "Europe/Berlin"


def test_each_book_shows_its_own_zone_also_in_files_that_a_job_builds(book, staff, clock):
    staff.approved(SET_UP, "time-zone/", time_zone="America/New_York")
    drill = Book.objects.create(slug="drill-1", title="A drill", time_zone="Asia/Tokyo")
    assert "A drill takes" in staff.refused("/books/drill-1/set-up/name/", name="Other")
    staff.post("/books/drill-1/market/rate/", currency="USD", rate="1.1")
    clock.skip(hours=7)
    assert (Book.live().today(), drill.today()) == (date(2026, 3, 3), date(2026, 3, 4))
    for slug, at in (("drill-1", "T18:00:00+09:00"), ("live", "T04:00:00-05:00")):
        query = "?export=csv&table=events&background=true"
        export = staff.get(f"/books/{slug}/audit/", query, 202)
        work_off(book)
        assert at in staff.fetch(export, "file/").text


def test_the_evening_valuation_moves_with_the_zone_and_the_calendar(book, staff):
    def due():
        return book.jobs.get(kind="value_each_evening", state="pending").due_at

    evening = Book.live().local(due()).time()
    staff.approved(SET_UP, "time-zone/", time_zone="America/New_York")
    assert due() == datetime.combine(date(2026, 3, 3), evening, NEW_YORK)
    staff.approved(CALENDAR, "close/", first_day="2026-03-03", reason="Storm")
    assert due() == datetime.combine(date(2026, 3, 4), evening, NEW_YORK)


def test_a_book_without_a_zone_of_its_own_follows_the_installation(db, settings):
    settings.TIME_ZONE = "Europe/Lisbon"
    assert Book.live().zone == ZoneInfo("Europe/Lisbon")


def test_an_empty_installation_tells_a_load_balancer_that_its_database_answers(db, client):
    assert client.get("/ready/").json()["database"]
