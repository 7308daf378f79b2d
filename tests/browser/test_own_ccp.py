"""A USD CCP in New York, from an empty installation to a booked default."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.browser.conftest import Person
from tests.processes import dmp
from tests.world import PASSWORD

pytestmark = pytest.mark.long

SEED = ("tests.world.Book.live",)
NEW_YORK = ZoneInfo("America/New_York")
EARLIER = datetime.now(NEW_YORK).date() - timedelta(days=9)
# In the order in which the set-up asks, and whether each needs a second person.
FILES = {
    "groups": ("code,name,holding_days\nEQ,Equity futures,3", False),
    "members": (
        "code,name,type,licences\nASH,Ash Example,general,EQ\nBAY,Bay Example,general,EQ\n"
        "XEN,Xen Example,general,EQ",
        False,
    ),
    "users": ("username,email,member,role\nash,ash@ash.example,ASH,bidder", True),
    "margins": ("member,group,amount\nASH,EQ,500000\nBAY,EQ,500000\nXEN,EQ,2000000", True),
    "contributions": ("member,amount\nASH,3000000\nBAY,1000000\nXEN,1000000", True),
    "own resources": ("source,amount\ndedicated,500000", True),
    "collateral": ("account,asset,quantity\nXEN/HOUSE,USD,2000000", False),
    "activity": (
        f"member,group,date,transactions,volume\nASH,EQ,{EARLIER},50,500000",
        False,
    ),
}


def add_staff(site, name):
    return dmp("add-staff", name, env=site.env).stdout.split()[-2:]


def at_set_up(someone):
    someone.page.goto("/books/live/set-up/")
    return someone


def paste(someone, text):
    return someone.fill({"Or paste": text, "Save without": True}).press("Import")


def set_up_alone(manager):
    manager.sees("not ready yet").follow("Set up the CCP").sees("Next: Name").checked("set-up-new")
    manager.do("Name the CCP", Name="Hudson Example Clearing").sees("Next: Currency")
    manager.follow("Set the currency").sees("acts at once").checked("set-up-currency")
    manager.fill(Currency="USD").press("Set the currency").sees("Next: Time zone")
    manager.do("Set the time zone", {"Time zone": "America/New_York"}).follow("Set the calendar")
    for market in ("New York Stock Exchange", "Federal Reserve"):
        manager.page.get_by_label(market).check()
    manager.checked("set-up-calendar").press("Set the calendar")
    manager.do("Add closure days", {"First day": date(2099, 3, 2)}, Reason="Moving house")
    manager.sees("Thanksgiving", "2 Mar 2099").checked("calendar")
    at_set_up(manager).sees("Next: Second staff user", "dmp add-staff")


def set_up_together(manager, approver):
    at_set_up(manager).sees("The rulebook was written for EUR").do("Choose the rulebooks")
    at_set_up(manager).sees("Waits for approval", "Needed once anything is not in USD")
    manager.checked("set-up-midway")
    approver.approve()
    at_set_up(manager).do("Enter an FX rate", Currency="EUR", Rate="0.80")
    manager.sees("1 EUR = 1.25 USD").checked("rates")
    for kind, (text, needs_approval) in FILES.items():
        paste(at_set_up(manager).sees(f"Next: {kind.capitalize()}").follow(f"Import {kind}"), text)
        if needs_approval:
            approver.approve()
    at_set_up(manager).sees("The CCP is ready", "The currency is fixed").checked("set-up-ready")


def test_a_new_york_ccp_is_set_up_from_nothing_and_books_a_default(person, site, chromium):
    visitor = Person(chromium.new_context(base_url=site.url).new_page(), [])
    visitor.page.goto("/")
    visitor.sees("no users yet")
    manager = person(*add_staff(site, "manager"))
    set_up_alone(manager)
    approver = person(*add_staff(site, "approver"))
    set_up_together(manager, approver)
    visitor.page.goto(dmp("password-link", "ash", env=site.env).stdout.split()[-1])
    visitor.fill({"New password": PASSWORD, "New password confirmation": PASSWORD})
    visitor.page.get_by_role("button").click()
    visitor.sees("password is set")

    product = "code,group,currency,multiplier,margining\nFUT,EQ,USD,10,futures"
    paste(at_set_up(manager).follow("Import products"), product)
    manager.follow("Home", "Declare a default").sees("America/New_York")
    manager.fill({"Notice to": "By telephone"}, Member="XEN", Grounds="Missed a margin call")
    manager.fill({"Close of": EARLIER}).press("Declare a default")
    approver.approve()
    case = ("Home", "Default of XEN", "Positions")
    held = "account,product,expiry,quantity\nXEN/HOUSE,FUT,2099-12-18,10000"
    paste(manager.follow(*case, "Import positions"), held)
    today = datetime.now(NEW_YORK).date()
    prices = f"instrument,date,price\nFUT 20991218,{EARLIER},1000\nFUT 20991218,{today},950"
    paste(manager.follow(*case, "Import prices"), prices)
    manager.follow("Home", "Default of XEN").sees("USD 5,000,000.00").checked("new-york-case")

    closes = datetime.now(NEW_YORK).replace(second=0) + timedelta(minutes=30)
    terms = {"Maximum spread": 50_000, "Units": 10, "Deadline": f"{closes:%Y-%m-%dT%H:%M}"}
    manager.follow("EQ").do("Set up an auction", terms).do("Ask to open")
    approver.approve()
    ash = person("ash").sees(f"{closes:%H:%M:%S %Z}").follow("Two-way auction")
    ash.checked("new-york-invitation").follow("Enter your bid")
    ash.fill(Units=10, Bid=-10_000, Ask=10_000).press("Review").press("Confirm the bid")
    site.end_bidding()
    approver.sees("Review the result").do("Ask to award")
    manager.approve().follow("EQ").do("Close out the group").sees("is closed out")
    manager.follow("Waterfall").do("Run the waterfall").sees("USD 5,100,000.00").do("Ask to book")
    approver.approve().sees("Booked").checked("new-york-waterfall")

    # The defaulter's 3,000,000 and the CCP's 500,000 leave 1,600,000. ASH has three quarters of
    # the survivors' fund.
    ash.follow("Home", "Statement: Default of XEN").sees("You lose USD 1,200,000.00")
    assert "EUR" not in ash.checked("new-york-statement").page.inner_text("body")
