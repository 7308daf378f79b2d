"""The demo, tried as a new user would."""

import os
import re

import pytest

from tests.processes import Site

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def site(tmp_path_factory, chromium):
    folder, separate = tmp_path_factory.mktemp("demo"), "DATABASE_URL" in os.environ
    with Site(folder, separate=separate, serve=("-m", "dmp", "demo")) as demo:
        printed = demo.start().web.output()
        demo.logins = dict(re.findall(r"^  (\S+) +(\S+)  ", printed, re.M))
        yield demo


def guide_value(bidder):
    shown = bidder.page.inner_text(".headline:has-text('Guide value') .value")
    return float(re.sub(r"[^-\d.]", "", shown))


def test_a_newcomer_gets_from_the_guide_to_a_statement(person, site):
    site.web.kill()
    site.web.start()
    bidder = person("alder-bidder", site.logins["alder-bidder"], at="")
    bidder.follow("Guide").checked("guide")
    bidder.follow("Drills and live", "Drill 2: Practice", "Two-way auction", "Enter your bid")
    guide = guide_value(bidder)
    bidder.fill(Units=5, Bid=f"{guide - 1000:.2f}", Ask=f"{guide + 1000:.2f}").press(
        "Review"
    ).press("Confirm the bid")
    bidder.checked("drill-bid").follow("Home", "Finish the practice").press("Play to the end")
    bidder.follow("Statement: Default of XENON").sees("You lose EUR").checked("drill-statement")


def test_a_bidder_practises_a_format_and_tries_collateral(person, site):
    bidder = person("aspen-bidder", site.logins["aspen-bidder"], at="/books/live/")
    bidder.sees("Single-unit auction 2").follow("Practice").checked_at_both_widths("practice")
    bidder.follow("Practise").press("Start an exercise").sees("Practice for Aspen Example Bank")
    guide = guide_value(bidder)
    bidder.fill(Units=20, Bid=f"{guide - 90_000:.2f}", Ask=f"{guide + 90_000:.2f}")
    bidder.sees("That meets it.").checked_at_both_widths("practice-desk")
    bidder.press("Bid, and see the result").sees("How your price compared")
    bidder.checked_at_both_widths("practice-result").follow("Practice", "Try collateral")
    bidder.fill({"Cash": "", "Bank guarantee": 50_000_000}).press("Value the pool")
    bidder.sees("Short by", "Not eligible").checked_at_both_widths("practice-collateral")


def test_staff_find_a_live_case_and_an_approval_that_waits(person, site):
    manager = person("manager", site.logins["manager"], at="").checked("first-page")
    manager.page.goto("/books/live/")
    manager.follow("Default of YARROW").sees("Single-unit auction 2").checked("live-case")
    manager.approve()


@pytest.mark.parametrize(("name", "width"), [("manager", 1280), ("auditor", 375)])
def test_every_menu_and_tab_is_accessible(person, site, name, width):
    user = person(name, site.logins[name], viewport={"width": width, "height": 800})
    waiting = [
        "/books/live/",
        "/cases/1/",
        "/portfolios/1/",
        "/firms/1/",
        "/drills/1/",
        "/account/",
    ]
    seen = set()
    while waiting:
        if (url := waiting.pop()) not in seen:
            seen.add(url)
            assert user.page.goto(url).ok, url
            user.checked(f"{name}{url.replace('/', '-')}")
            bars = "nav a" if url.startswith("/books/") else "nav.tabs a"
            waiting += user.page.locator(bars).evaluate_all(
                "links => links.map(link => link.pathname)"
            )
    assert len(seen) > 35
    user.page.goto("/api/v1/docs/")
    user.page.get_by_text("auctions", exact=True).click()
    user.page.get_by_text("Confirm the bid", exact=True).wait_for()
