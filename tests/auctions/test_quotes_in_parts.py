from auctions.models import BondSheet
from tests import markets
from tests.world import FUTURE, amount, set_prices


def test_sheets_suggest_whom_to_ask_and_a_quote_may_be_for_part(book, default, staff, clock):
    markets.add_bonds(book)
    set_prices(book, {FUTURE: (1000, 1000)})
    for code in ("DOG", "COB", "XEN"):
        BondSheet.objects.create(member=book.members.get(code=code), cluster=markets.CLUSTER)
    bonds = default.group("PBN01")
    (advice,) = staff.table(bonds, "whom_to_ask", "whom-to-ask/")
    assert advice["on_their_bond_trading_sheet"] == "COB, DOG"
    assert advice["suggested"]["text"] == "Ask COB, DOG, ASH"

    asking = {"closes_at": clock.later(hours=1), "invited": ["COB", "DOG", "ASH"]}
    assert "does not divide into 3" in staff.refused(bonds, "quotes/", 400, units=3, **asking)
    request = default.open(staff.post(bonds, "quotes/", units=10, **asking))
    default.bid("dog", (4, 989_000))
    default.bid("cob", (3, 985_000), (3, 100_000))
    default.close()
    assert "would pass the defaulter's" in staff.refused(request, "award/")
    staff.approved(request, "award/", price=985_000)
    page = staff.get(bonds)
    assert amount(page["loss"]) == 100_000 + 4 * 1_000 + 3 * 5_000
    assert [row["quantity"] for row in page["open_positions"]["results"]] == [3_000_000]
