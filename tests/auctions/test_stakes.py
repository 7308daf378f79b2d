"""What staff are told before they open or award an auction."""

from datetime import timedelta

from auctions.models import Auction
from dmp.approvals.models import Approval
from dmp.approvals.services import as_it_reads
from drills.world.feed import feed
from tests import markets
from tests.world import FUTURE, amount, set_prices


def preview():
    return as_it_reads(Approval.objects.latest("pk"))


def test_an_approver_sees_amounts_penalties_and_the_deepest_layer(default, staff):
    auction = default.open()
    assert (
        "BAY (Bay Example) must bid for 4 units. If it does not and units stay unsold, it becomes "
        "wholly junior and is fined EUR 5,000,000.00."
    ) in preview()
    default.bid("ash", (6, -10_000, 10_000))
    default.bid("bay", (3, -20_000, 20_000))
    default.close()
    layer = staff.get(auction)["deepest_layer"]
    staff.post(auction, "award/")
    assert preview()[:2] == [
        "Sold: 9 of 10 units. The CCP pays EUR 120,000.00.",
        "It loses EUR 120,000.00 against mid-market, and loses EUR 120,000.00 against settlement "
        "prices.",
    ]
    assert (
        "BAY missed 1 of its minimum of 4 units. It is 25% junior and is fined EUR 5,000,000.00."
    ) in preview()
    assert preview()[-2].endswith(f"{layer}.")


def test_a_request_outlasts_a_new_estimate_and_shows_it(book, default, staff):
    set_prices(book, {FUTURE: (1000, 1000)})
    request = staff.post(default.draft(), "open/")
    before = staff.get(request)["what_this_does"]
    set_prices(book, {FUTURE: (1000, 950)})
    after = staff.get(request)["what_this_does"]
    assert before[:-1] == after[:-1] and before[-1] != after[-1]
    auction = staff.second.post(request, "approve/")
    default.bid("ash", (10, -10_000, 10_000))
    default.close()
    award = staff.post(auction, "award/")
    set_prices(book, {FUTURE: (1000, 500)})
    staff.second.post(award, "approve/")
    assert staff.get(request)["what_this_does"] == after


def test_a_poor_swap_bid_is_named_by_its_grade(book, default, staff):
    markets.add_swaps(book)
    terms = {"format": "single_unit", "cluster": "EUR", "portfolio_margin": 4e6}
    auction = default.open(default.draft("PFI01", **terms))
    default.bid("ash", (1, -112e6))
    default.bid("bay", (1, -116e6))
    default.award(auction)
    assert "BAY bid a medium price. It is 50% junior and is 50% senior." in preview()


def test_the_review_and_the_overview_count_the_same_auctions(book, default, staff):
    markets.add_bonds(book)
    set_prices(book, {FUTURE: (1000, 1000)})
    futures = default.open()
    price = -400_000 * Auction.objects.get().shown_sign
    default.bid("ash", (10, price, price))
    default.close()
    bonds = default.open(default.draft("PBN01", format="bond", units=10, risk_parameter=1000))
    default.bid("bay", (10, 980_000))
    default.close()
    pages = [staff.get(each) for each in (default.case, futures, bonds)]
    assert {amount(page["loss"]) for page in pages} == {4_200_000}
    assert len({page["deepest_layer"] for page in pages}) == 1
    assert "Two-way" in pages[2]["also_counted_as_awarded"][0]["text"]


def test_a_matured_swap_is_named_before_it_is_auctioned(book, default, staff):
    markets.add_swaps(book)
    started = book.today() - timedelta(days=400)
    feed(book, "swaps", [{"member": "XEN"} | markets.swap_row("OLD", "EUR", started, 365, 1e6)])
    set_prices(book, {"OLD": (0, 0)})
    draft = default.draft("PFI01", format="single_unit", cluster="EUR")
    words = "The unit holds 1 OTC trade that has matured: OLD."
    assert words in staff.get(draft)["notes"][0]
    assert words in staff.post(draft, "open/")["warnings"][0]
    assert words in preview()[-1]


def test_an_expired_contract_is_named_too(book, default, staff):
    contract = {"account": "XEN/HOUSE", "product": "FUT", "expiry": "2026-02-20", "quantity": 10}
    feed(book, "positions", [contract])
    set_prices(book, {"FUT 20260220": (1000, 1000)})
    assert "1 contract that has expired: FUT 20260220" in staff.get(default.draft())["notes"][0]


def test_a_swap_priced_at_nothing_is_judged_by_the_margin(book, default, staff):
    markets.add_swaps(book)
    set_prices(book, {"S1": (0, 0), "S2": (0, 0), FUTURE: (1000, 1000)})
    group = default.group("PFI01")
    sale = {"tail": "sales/", "reference": "Bilateral"}
    assert "warnings" not in staff.post(group, instrument="S1", amount=-400_000, **sale)
    [warning] = staff.post(group, instrument="S2", amount=-400_001, **sale)["warnings"]
    assert warning.endswith("The defaulter's margin is EUR 2,000,000.00.")
