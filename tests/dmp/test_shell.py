import re
from itertools import chain

from django.test import Client

from tests.pages import Browser
from tests.world import PASSWORD


def lands(name):
    return Browser(name).client.get("/").url


def page_of(answer):
    return answer["url"].removeprefix("/api/v1")


def jobs(response, bar):
    return {job.name: [each.text for each in job.entries] for job in response.context[bar]}


def test_signing_in_leads_to_what_needs_each_role(book, staff):
    assert lands("manager") == lands("ash") == "/books/live/"
    case = staff.declare()
    assert lands("manager") == lands("auditor") == page_of(case)

    draft = staff.post(staff.portfolio(case), "auctions/", units=10, max_spread=9)
    asked = staff.post(draft, "open/")
    assert lands("approver") == "/books/live/approvals/"
    assert lands("manager") == lands("auditor") == page_of(case)
    assert lands("ash") == "/books/live/"
    count = r'Approvals <span class="count">(\d+)'
    assert re.findall(count, Browser("approver").client.get("/guide/").text) == ["1"]

    staff.second.post(asked, "approve/")
    invitation = book.members.get(code="ASH").invitations.get()
    assert lands("ash") == invitation.get_absolute_url()
    assert not re.findall(count, Browser("approver").client.get("/guide/").text)
    signing_in = {"username": "ash", "password": PASSWORD}
    assert Client().post("/sign-in/?next=/guide/", signing_in).url == "/guide/"


def test_the_menu_and_a_case_s_tabs_are_grouped_by_job(book, staff):
    page = Browser("manager").client.get(page_of(staff.declare()))
    menu, tabs = jobs(page, "menu"), jobs(page, "tabs")
    assert list(menu) == ["Respond", "Resources", "Prepare", "Maintain", "Records"]
    assert menu["Respond"][:3] == ["Home", "Default of XEN", "Approvals"]
    assert "Auctions" in tabs["Close out"]
    assert "Waterfall" in tabs["Cover the loss"]
    own = list(chain(*jobs(Browser("ash").client.get("/books/live/"), "menu").values()))
    assert book.members.get(code="ASH").name in own
    assert not {"Approvals", "Default of XEN"} & {*own}
