"""The case at a glance."""

from unittest.mock import patch

import pytest

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.rules.cover import FundCover, Layer, Payer, hardest_hit
from dmp.cases.rules.steps import step_key
from dmp.cases.services import in_bulk
from dmp.cases.situation import Situation
from dmp.cases.views.headlines import headlines
from dmp.cases.views.loss_charts import cover_bar
from dmp.core.money import Money
from dmp.market.models import Price
from dmp.notices.models import Mail
from dmp.risk.services import estimates
from dmp.users.models import User
from dmp.wording import text
from tests.pages import Browser
from tests.world import FUTURE, Api, set_prices, work_off

HELD = {"own": 100, "empty": 0, "ccp": 10, "fund": 50}
PAYERS = (Payer.DEFAULTER, Payer.CCP, Payer.CCP, Payer.CONTRIBUTIONS)


def fund_with(loss):
    layers = []
    for (title, holds), payer in zip(HELD.items(), PAYERS, strict=True):
        used = min(loss, holds)
        loss -= used
        layers.append(Layer(title, (payer,), Money(holds, "EUR"), Money(used, "EUR")))
    return FundCover("main", layers, Money(loss, "EUR"))


def now():
    return Situation(Case.objects.get())


def figures():
    return {each.label: (text(each.value), text(each.beneath)) for each in headlines(now())}


@pytest.mark.parametrize(
    ("loss", "room", "following"),
    [(0, 100, "ccp"), (100, 0, "ccp"), (101, 9, "fund"), (120, 40, None), (170, 0, None)],
)
def test_headroom_is_what_is_left_of_the_layer_that_pays(loss, room, following):
    fund = fund_with(loss)
    assert fund.headroom.amount.minor == room
    assert getattr(fund.headroom.following, "title", None) == following
    assert fund.ahead_of(Payer.CONTRIBUTIONS).minor == 110
    assert hardest_hit([fund_with(0), fund]) == fund
    assert ("Uncovered" in cover_bar(fund)) == (loss > 160)


def test_a_step_keeps_its_key_while_its_figures_change():
    assert step_key("Collect 1,200 calls", "/a/") == step_key("Collect 1 call", "/a/")
    assert step_key("Close out P1: give its prices", "/a/") == step_key("Close out P1", "/a/")
    assert step_key("Invoice PEQ01", "/a/") != step_key("Invoice PEQ02", "/a/")
    assert step_key("Collect 2 calls", "/a/") != step_key("Collect 2 invoices", "/a/")


def test_the_figures_follow_a_default_over_two_days(book, default, staff, clock):
    case = default.case
    # 5,001,500 takes the defaulter's 3m, the CCP's 0.5m, and 1,501,500 of the survivors' 4m.
    assert figures() == {
        "Loss": ("EUR 5,001,500.00", "Estimate on older prices"),
        "Headroom": (
            "EUR 2,498,500.00",
            "Next layer: Assessments and CCP's further dedicated amount",
        ),
        "Survivors pay": ("EUR 1,501,500.00", "The CCP pays EUR 500,000.00"),
        "Liquidity shortfall": ("EUR 3,001,500.00", "On 3 Mar 2026"),
        "Porting": ("No clients", ""),
    }
    risk = now().groups[0].risk
    assert (str(risk.margin), risk.source) == ("EUR 2,000,000.00", "margin at default")
    staff.post(case, "open-risk/")
    assert now().groups[0].risk.source == "margin at default, as an estimate lacks data"
    staff.post(default.group(), "risk/override/", amount=900_000)

    clock.skip(hours=13)
    work_off(book)
    clock.skip(hours=11)
    set_prices(book, {FUTURE: (1000, 960)})
    staff.post(case, "cash/items/", kind="liquidity", amount=2_500_000, note="Credit line")
    assert [each.loss.amount for each in now().path] == [0, 5_001_500, 4_001_200]
    assert figures()["Liquidity shortfall"][0] == "None"

    auction = default.open()
    default.bid("ash", (10, -10_000, 10_000))
    assert now().auctions[0].turnout == "1 bid in, from 1 of 3 who must"
    default.award(auction)
    [line] = now().groups
    assert (line.open_positions, line.risk.source) == (1, "risk system's margin; 1 trade since")

    with (
        patch.object(in_bulk, "summed", wraps=in_bulk.summed) as summed,
        patch.object(estimates, "simulate") as simulate,
    ):
        page = Browser("auditor").form(case).page.text
    assert (summed.call_count, simulate.call_count) == (1, 0)
    assert "routine event" in page
    assert "steps/owner/" not in page

    default.sell_rest()
    staff.post(default.group(), "close/")
    default.book_loss()
    assert figures()["Loss"][1] == "Booked on 4 Mar 2026"
    staff.post(default.group(), "expenses/", amount=5, currency="EUR", reason="Counsel")
    assert figures()["Loss"][1] == "Closed out, and still to be booked"


def test_a_step_has_an_owner_until_it_is_done_or_they_leave(default, staff):
    def step(words):
        rows = staff.get(default.case)["next_steps"]
        return next(row for row in rows if row["step"]["text"].startswith(words))

    key, manager = step("Hedge")["key"], Browser("manager")
    stale = manager.form(default.case, f"steps/owner/?step={key}")
    staff.post(default.case, "steps/owner/", step=key, owner="approver")
    assert "Owner: now approver" in stale.submit(409).text
    assert step("Hedge")["owner"] == "approver"
    assert Mail.objects.filter(to__username="approver", subject__startswith="Yours: Hedge")
    staff.refused(default.case, "steps/owner/", 400, step=key, owner="ash")
    Api("auditor").refused(default.case, "steps/owner/", 403, step=key, owner="manager")
    User.objects.filter(username="approver").update(is_active=False)
    assert step("Hedge")["owner"] is None
    manager.form(default.case, f"steps/owner/?step={key}").submit()
    assert step("Hedge")["owner"] == "manager"

    staff.post(default.draft(), "open/")
    assert "no longer waiting" in staff.refused(default.case, "steps/owner/", step=key)
    assert "no longer waiting" in manager.client.get(stale.url).text
    own = {"step": step("Approve")["key"], "owner": "manager"}
    assert "second person" in staff.refused(default.case, "steps/owner/", 400, **own)


def test_a_missing_price_is_said_wherever_a_figure_would_stand(book, default, staff):
    Price.objects.all().delete()
    Book.objects.update(ccp_name="Example Clearing")
    page = Browser("manager").form(default.case).page.text
    assert "The loss cannot be estimated yet" in page
    assert "Price missing" in page
    assert {label: value for label, (value, _) in figures().items()} == {
        "Loss": "Not known yet",
        "Liquidity shortfall": "Not known yet",
        "Porting": "No clients",
    }
    report = staff.approved(default.case, "reports/new/", to="The board", summary="Early days.")
    assert staff.get(report)["loss"] == "Not known yet"
