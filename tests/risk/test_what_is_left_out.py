"""A figure says what it leaves out."""

from datetime import date, timedelta
from decimal import Decimal

from dmp.cases.models import CaseGroup, Trade
from dmp.cases.services.positions import Leg, book_trade
from dmp.risk import services as risk
from dmp.risk.rules.contracts import Contracts, Listed, Positions
from dmp.risk.rules.market_move import MarketMove, following_rates, profit_under
from dmp.risk.rules.simulation import choose_scenarios
from drills.world.feed import feed
from tests import markets
from tests.world import rows, set_prices


def test_one_short_history_is_named_where_it_cuts_the_scenarios():
    def coverage(days):
        history = {
            factor: {date(2026, 1, 1) - timedelta(n): 100.0 + n % 7 for n in range(length)}
            for factor, length in {"OLD": 502, "NEW": days}.items()
        }
        held = Positions({}, {"OLD": 1.0, "NEW": 1.0})
        return choose_scenarios(Contracts({}), [held], history, 2, 750).coverage(held)

    assert coverage(480).flags == []
    short = coverage(32)
    assert (short.flags, short.complete) == (["Leaves scenarios out"], True)
    assert short.remarks[0].startswith("Only 30 of 500 scenarios")
    assert short.remarks[0].endswith("that of NEW.")


def test_a_move_of_prices_reaches_neither_a_vega_nor_a_bond_future():
    listed = {1: Listed("CALL", "IDX", None, 5, True), 2: Listed("BOND FUTURE", "BND", None, 9)}
    contracts = Contracts({1: {"IDX": 5, "IDX VOL": 100}, 2: {"EUR 10Y": -80}}, listed)
    held = Positions({1: 1, 2: 1})
    assert profit_under(MarketMove(prices=Decimal(-10)), contracts, held)[0] == -50
    assert profit_under(MarketMove(volatilities=Decimal(2)), contracts, held)[0] == 200
    assert following_rates(contracts, held) == ["BOND FUTURE"]


def test_figures_by_curve_follow_what_was_sold_in_their_currency(book, default, staff):
    markets.add_swaps(book)
    feed(book, "fx_rates", [{"date": book.today(), "USD": "1.1"}])
    swaps = (markets.swap_row(id, "USD", book.today(), 999, 5e6) for id in ("U1", "U2"))
    feed(book, "swaps", [{"member": "XEN"} | each for each in swaps])
    set_prices(book, {"U1": (0, 0), "U2": (0, 0)})
    by_curve = rows("member maturity EUR.ESTR.ON USD.SOFR.ON", ("XEN", "10Y", -9, -7))
    feed(book, "curve_sensitivities", by_curve)
    staff.get(default.group("PFI01"))
    portfolio = CaseGroup.objects.get(group__code="PFI01")
    ids = dict(book.instruments.values_list("code", "pk"))

    def trade(kind, **sizes):
        legs = [Leg(ids[code], size, Decimal(0)) for code, size in sizes.items()]
        book_trade(portfolio, kind, legs, book.money(0), counterparty=None, reference="Telephone")

    trade(Trade.Kind.HEDGE, H10=-5)
    trade(Trade.Kind.SALE, H10=5, U1=1)
    found = risk.estimate(portfolio)
    assert found.sensitivities == {"EUR 10Y": -180_000, "EUR.ESTR.ON 10Y": -9}
    assert (found.without_sensitivities, found.figure) == (1, None)
    assert "Some swaps in USD have been sold" in " ".join(found.coverage.gaps())
