"""Open pages: which are told of a change, how they refetch, and when they give up."""

import json
from contextlib import suppress

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.flows import ladder
from tests.processes import Site, wait_for
from tests.world import Staff

pytestmark = pytest.mark.long
SEED = ("tests.world.build_ccp",)


@pytest.fixture(scope="module")
def opened(site):
    staff = Staff(site.api)
    case = staff.declare()
    draft = staff.post(staff.portfolio(case), "auctions/", units=10, max_spread=9)
    return case, staff.approved(draft, "open/")


def bid(site, name):
    api = site.api(name)
    invitation = api.table("/books/live/", "open_auctions")[0]["auction"]
    api.post(invitation, "bids/", lines=ladder((7, -1, 1)))


def watching(user, target):
    """The types of the messages that the page hears."""
    heard = []

    def listen(socket):
        socket.on("framereceived", lambda message: heard.append(json.loads(message)["type"]))

    user.page.on("websocket", listen)
    user.page.goto(target["url"].removeprefix("/api/v1"))
    expect(user.page.locator("body")).to_have_attribute("data-connected", "yes")
    return heard


def until(page, condition):
    wait_for(lambda: page.wait_for_timeout(50) or condition())


def test_a_bid_redraws_only_its_part_of_the_board_and_no_overview(person, site, opened):
    case, auction = opened
    board, overview = person("manager"), person("approver")
    watching(board, auction)
    heard = watching(overview, case)
    board.page.evaluate("for (const each of live.children) each.wasThere = true")
    bid(site, "ash")
    board.sees("Has bid")
    kept = board.page.evaluate("[...live.children].map((each) => Boolean(each.wasThere))")
    assert True in kept and False in kept
    overview.page.wait_for_timeout(500)
    assert "changed" not in heard
    Staff(site.api).post(case, "cash/results/")
    until(overview.page, lambda: "changed" in heard)


def test_a_page_never_has_two_refetches_under_way(person, site, opened):
    manager, held = person("manager"), []
    heard = watching(manager, opened[1])
    manager.page.route(manager.page.url, lambda route: held.append(route))
    for count in (1, 2, 3):
        bid(site, "bay")
        until(manager.page, lambda count=count: held and heard.count("changed") >= count)
    manager.page.wait_for_timeout(500)
    assert len(held) == 1
    held[0].continue_()
    until(manager.page, lambda: len(held) == 2)


def test_a_page_stops_asking_for_a_socket_that_is_refused(person, opened):
    page, attempts = person("manager").page, []
    page.clock.install()
    page.on("websocket", lambda socket: attempts.append(socket.url))
    # The server refuses a socket at any other address.
    page.add_init_script(
        "WebSocket = class extends WebSocket {"
        " constructor(url) { super(url.replace('/ws/', '/ws/other/')); } }"
    )
    page.goto("/books/live/rulebooks/")
    until(page, lambda: page.clock.fast_forward(5000) or len(attempts) == 2)
    for _ in range(5):
        page.wait_for_timeout(300)
        page.clock.fast_forward(30_000)
    assert len(attempts) == 2


def test_handshakes_are_limited_for_each_session(tmp_path):
    with Site(tmp_path, DMP_REQUESTS_PER_MINUTE="20") as site:
        site.start(*SEED)

        def accepted(session, times):
            options = {"origin": site.url, "additional_headers": {"Cookie": f"sessionid={session}"}}
            count = 0
            for _ in range(times):
                address = site.url.replace("http", "ws") + "/ws/"
                with suppress(InvalidStatus), connect(address, proxy=None, **options):
                    count += 1
            return count

        sessions = []
        for name in ("ash", "bay"):
            site.client.cookies.clear()
            site.sign_in(name)
            sessions.append(site.client.cookies["sessionid"])
        # The minute may turn once meanwhile.
        assert 20 <= accepted(sessions[0], 60) <= 40
        assert accepted(sessions[1], 1) == 1
