"""The staff's screen of an auction: the cover, whom to ring, the ladder and its cost."""

from decimal import Decimal

from django.db import connection
from django.test.utils import CaptureQueriesContext

from auctions.models import Auction
from auctions.rules import ladder
from auctions.rules.result import LineResult
from auctions.rules.stored import UnsealedLine
from auctions.rules.terms import Line
from auctions.services.turnout import Stage, Turnout
from dmp.members.models import Member, Role
from tests.desks import words
from tests.pages import Browser
from tests.world import Api, add_user


def test_a_ladder_has_what_won_first_and_splits_a_line_at_the_cut_off():
    def line(by, units, ask, won, bid=0):
        result = LineResult(won, True, Decimal(-ask) if won else None)
        return UnsealedLine(Line(by=by, units=units, bid=Decimal(bid), ask=Decimal(ask)), result)

    too_wide = line("DOG", 9, 1, 0, bid=-100)
    lines = [line("ASH", 5, 7, 2), too_wide, line("BAY", 3, 4, 3), line("COB", 1, 4, 1)]
    assert ladder.steps(lines, "ask", Decimal(50)) == [
        ladder.PriceStep(4, 4, ("BAY", "COB"), -4),
        ladder.PriceStep(7, 2, ("ASH",), -7),
        ladder.PriceStep(7, 3, ("ASH",), None),
    ]


def test_the_board_from_the_first_call_to_the_award(default, staff):
    Role.objects.filter(user__username="bay-lead").update(phone="+44 (0)20 7946 0123")
    add_user("bay-swaps", firm="BAY", role="coordinator", group="PFI01")
    opened, client = default.open(), Browser("manager").client
    auction = Auction.objects.get()

    def drawn(query=""):
        with CaptureQueriesContext(connection) as queries:
            page = client.get(auction.get_absolute_url() + query)
        assert page.status_code == 200
        return page, len(queries)

    def calls():
        found = Turnout([auction]).calls
        return [(each.invitations[0].code, each.units, each.stage) for each in found]

    drawn()
    page, before_any_bid = drawn()
    assert "Mandatory cover in 0% 0 of 13 units" in words(page)
    assert 'href="tel:+442079460123"' in page.text
    assert [each.name for each in Turnout([auction]).calls[1].contacts] == ["bay-lead"]

    # One unit of its six: the cover must not give that away.
    default.bid("ash", (1, -31_337, 11_337))
    default.bid("cob", (3, -1, 1))
    Api("cob").post(default.invitation("cob"), "withdraw/")
    assert calls() == [("BAY", 4, Stage.NOT_OPENED), ("COB", 3, Stage.WITHDREW)]
    page, after_bids = drawn()
    assert "Mandatory cover in 46% 6 of 13 units" in words(page)
    assert "31,337" not in page.text and "11,337" not in page.text
    assert after_bids == before_any_bid <= 30

    seat = Member.objects.filter(code="BAY")
    seat.update(is_simulated=True)
    apart = words(drawn()[0])
    assert "Mandatory cover in, in person 66% 6 of 9 units" in apart
    assert "Simulated seats that bid 0 of 1" in apart
    assert "Mandatory cover, in person" in apart
    Member.objects.filter(code="COB").update(is_simulated=True)
    assert "Nobody. Every firm in person with a minimum has sent a bid." in words(drawn()[0])
    Member.objects.update(is_simulated=False)

    default.bid("ash", (8, -1000, 1000))
    far = 9_000_000
    predatory = (2, -far, -far + 1) if auction.side == "bid" else (2, far - 1, far)
    default.bid("bay", predatory, confirm=True)
    default.close()
    said = words(drawn()[0])
    assert "Overpayment of EUR 18,000,000.00" in said
    assert "Worse than mid-market by EUR 18,008,000.00" in said
    assert said.index("Overpayment") < said.index("Cut-off: 10 units")
    exported = drawn("?export=csv&table=lines&as_drawn=1")[0]
    assert [row[:3] for row in exported.getvalue().decode().splitlines()[1:]] == ["ASH", "BAY"]

    asked = staff.post(opened, "award/", units=8)
    said = words(client.get(asked["url"].removeprefix("/api/v1")))
    assert "Overpayment" not in said and "Worse than mid-market by EUR 8,000.00" in said
    assert said.index("Cut-off: 8 units") < said.index("What this does")
    staff.second.post(asked, "approve/")
    assert "Units sold 8 of 10 To 1 firm, leaving 2" in words(drawn()[0])
