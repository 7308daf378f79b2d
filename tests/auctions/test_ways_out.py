"""Every position can be closed, and the next steps say how."""

import pytest

from auctions.rules.sales import loss_to_test
from auctions.services import ways_out
from dmp.cases.models import CaseGroup
from dmp.cases.rules.close_out import CloseOutDocument
from dmp.core.documents import parse
from dmp.users.models import User
from drills.world.feed import feed
from tests import markets
from tests.markets import BOND, CLUSTER, REPO_BOND
from tests.world import FUTURE, add_business, amount, rows, set_prices

PURCHASE = {"instrument": BOND, "price": 131, "reference": "Dealer"}


@pytest.fixture
def short(book, default):
    """It has lost 3m, against collateral of 2m."""
    add_business(book, "PBN01")
    held = ("XEN", BOND, "EUR", CLUSTER, -10_000_000)
    feed(book, "bonds", rows("member isin currency cluster nominal", held))
    set_prices(book, {BOND: (100, 130), FUTURE: (1000, 1000)})
    return default.group("PBN01")


def ask(default, group, route="buy-in/", **terms):
    closes_at = default.clock.later(hours=1)
    return default.open(default.staff.post(group, route, closes_at=closes_at, **terms))


def nobody_quotes(default, request, **why):
    default.close()
    default.staff.post(request, "reject/", reason="No quote", **why)


def overview(default):
    return str(default.staff.get(default.case))


@pytest.mark.parametrize("route", ["buy-in/", "quotes/"])
def test_a_short_bond_is_bought_in_at_the_best_quote(default, staff, short, route):
    assert "Not yet asked: ASH, BAY, COB." in staff.refused(short, "sales/", **PURCHASE)
    assert "Buy in the short bonds of PBN01" in overview(default)
    assert "Buy in the short bonds" in staff.get(short, "hedging/")["notes"][0]
    request = ask(default, short, route)
    default.bid("ash", (1, -13_200_000))
    default.bid("bay", (1, -13_100_000))
    default.award(request)
    staff.post(short, "close/")
    assert amount(staff.get(short)["loss"]) == 3_100_000


def test_the_loss_test_ends_even_if_nobody_quotes(default, staff, short):
    nobody_quotes(default, ask(default, short))
    assert "Record the trades that buy in" in overview(default)
    staff.post(short, "sales/", quantity=4_000_000, **PURCHASE)
    staff.post(short, "sales/", **PURCHASE)
    staff.post(short, "close/")
    assert amount(staff.get(short)["loss"]) == 3_100_000


def test_a_next_step_opens_its_form_filled_in(default, staff, short, client):
    nobody_quotes(default, ask(default, short))
    client.force_login(User.objects.get(username="manager"))
    [step] = ways_out.steps(CaseGroup.objects.get(group__code="PBN01"))
    assert f'name="instrument" value="{BOND}"' in client.get(step.url).content.decode()


def test_requests_add_up_until_every_relevant_member_was_asked(default, staff, short):
    request = ask(default, short, "quotes/", invited=["ASH", "BAY", "DOG"])
    default.bid("ash", (1, -13_100_000))
    default.close()
    assert "Not yet asked: COB." in staff.refused(request, "award/")
    staff.post(request, "reject/", reason="COB was left out")
    nobody_quotes(default, ask(default, short, "quotes/", invited=["COB"]))
    staff.post(short, "sales/", **PURCHASE)


def test_a_cancelled_request_or_an_outage_asks_nobody(default, staff, short):
    staff.post(ask(default, short), "cancel/", reason="Mistake")
    nobody_quotes(default, ask(default, short), was_down=True)
    assert "Not yet asked" in staff.refused(short, "sales/", **PURCHASE)


def test_two_relevant_members_are_enough(book, default, staff, short):
    book.groups.get(code="PBN01").activity.filter(member__code="COB").delete()
    request = ask(default, short)
    assert [row["firm"] for row in staff.table(request, "participants")] == ["ASH", "BAY"]


def test_a_short_bond_in_a_large_derivatives_group_is_bought_in_too(book, default, staff, short):
    codes = [f"M{number}" for number in range(5)]
    feed(book, "members", ({"code": code, "name": code, "type": "general"} for code in codes))
    book.cases.get().margins.bulk_create(
        book.cases.get().margins.model(
            case=book.cases.get(),
            account=book.members.get(code=code).trading_account(),
            group=book.groups.get(code="PEQ01"),
            amount=1,
        )
        for code in codes
    )
    book.instruments.filter(code=BOND).update(group=book.groups.get(code="PEQ01"))
    nobody_quotes(default, ask(default, default.group()))
    staff.post(default.group(), "sales/", **PURCHASE)
    assert book.cases.get().groups.filter(trades__kind="sale").count() == 1


def test_a_repos_bond_is_tested_and_auctioned_beside_a_short(book, default, staff, short):
    markets.add_repo(book, "cash_taker")
    half_price = {"instrument": REPO_BOND, "price": 49, "reference": "Private"}
    assert "It must be auctioned" in staff.refused(short, "sales/", **half_price)
    nobody_quotes(default, ask(default, short, "quotes/"))
    both = {"amount": -3_200_000, "reference": "Long and short"}
    assert "It must be auctioned" in staff.refused(short, "sales/", **both)
    staff.post(short, "sales/", **PURCHASE)
    assert "Auction the long bonds of PBN01" in overview(default)
    auction = default.open(default.draft("PBN01", format="bond", units=10, risk_parameter=1000))
    default.bid("ash", (9, 970_000))
    default.award(auction)
    assert "what the auctions left of PBN01" in overview(default)
    staff.post(short, "sales/", **half_price | {"price": 97})
    assert "Replace the repos in PBN01" in overview(default)
    staff.post(short, "repo/", instrument="REPO R1", amount=9_900_000, rate=0, reference="Dealer")
    staff.post(short, "close/")
    assert amount(staff.get(short)["loss"]) == 3_100_000 + 200_000


def test_a_repos_short_bond_is_bought_in(book, default, staff):
    markets.add_repo(book, "cash_provider")
    group = default.group("PBN01")
    purchase = {"instrument": REPO_BOND, "price": 98, "reference": "Dealer"}
    assert "Buy in the short bonds" in staff.refused(group, "sales/", **purchase)
    terms = {"format": "bond", "risk_parameter": 1, "closes_at": default.clock.later(hours=1)}
    assert "Buy in the short ones" in staff.refused(group, "auctions/", **terms)
    nobody_quotes(default, ask(default, group))
    staff.post(group, "sales/", **purchase)


def test_bonds_without_a_cluster_can_be_auctioned_beside_others(book, default, staff):
    markets.add_bonds(book)
    markets.add_repo(book, "cash_taker")
    draft = default.draft("PBN01", format="bond", units=10, risk_parameter=1000)
    assert [row["instrument"] for row in staff.table(draft, "unit")] == [f"{REPO_BOND} R1"]


def test_futures_left_in_the_bond_group_are_auctioned(book, default, staff):
    add_business(book, "PBN01")
    product = ("BUND", "PBN01", "EUR", 1000, "futures")
    feed(book, "products", rows("code group currency multiplier margining", product))
    held = ("XEN/HOUSE", "BUND", "2030-12-20", -10)
    feed(book, "positions", rows("account product expiry quantity", held))
    set_prices(book, {"BUND 20301220": (130, 130)})
    assert "Auction the futures and options of PBN01" in overview(default)
    nobody_quotes(default, default.open(default.draft("PBN01")))
    default.sell_rest("PBN01")
    staff.post(default.group("PBN01"), "close/")


def test_a_gain_in_another_group_counts_only_once_it_is_closed_out(book, default, staff):
    markets.add_repo(book, "cash_taker")
    set_prices(book, {FUTURE: (1000, 2000)})
    bonds, half_price = default.group("PBN01"), {"price": 49, "reference": "Private"}
    refusal = staff.refused(bonds, "sales/", instrument=REPO_BOND, **half_price)
    assert "counts only once that group is closed out. It must be auctioned" in refusal
    staff.post(default.group(), "sales/", instrument=FUTURE, price=2000, reference="Dealer")
    staff.post(default.group(), "close/")
    staff.post(bonds, "sales/", instrument=REPO_BOND, **half_price)


@pytest.mark.parametrize(("cover", "tested"), [(0, 100), (60, 40), (150, 0)])
def test_a_client_s_open_gain_does_not_cover_its_loss(cover, tested):
    groups = {"A": {"margin": 1, "market_loss": 100}, "B": {"margin": 1, "market_loss": -70}}
    client = {"id": "K", "kind": "client", "collateral": cover, "groups": groups}
    terms = parse(CloseOutDocument, {"calc": "close_out", "accounts": [client]})
    assert loss_to_test(terms, {"B"}).amount == tested
