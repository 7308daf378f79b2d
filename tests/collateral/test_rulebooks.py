from datetime import date, timedelta
from decimal import Decimal
from math import sqrt

import pytest

from collateral.calculations import collateral
from dmp.core.errors import Invalid

ON = date(2026, 3, 2)
BOND = {"id": "b", "nominal": 1_000_000, "maturity": "2031-03-02", "coupon": 3, "clean_price": 100}
PURPOSES = ("margin", "clearing_fund", "ccp_collateral", "interoperability")
RATES = dict.fromkeys(("GBP", "DKK", "NOK", "SEK", "CHF", "USD", "JPY"), 1)


def pool(rulebook, *holdings, **terms):
    return collateral(
        {
            "calc": "collateral",
            "rulebook": rulebook,
            "date": ON,
            "fx": RATES,
            "holdings": list(holdings),
        }
        | terms
    )


def bond(rulebook="euroccp", terms=None, **changes):
    return pool(rulebook, BOND | changes, **terms or {})["holdings"]["b"]


def edges(bounds):
    """Each bucket's number, with its first day and its last."""
    ends = [ON.replace(year=ON.year + years) for years in (*bounds, 40)]
    return [
        (at, day)
        for at, (low, high) in enumerate(zip([ON, *ends], ends, strict=False))
        for day in (low + timedelta(days=1), high)
    ]


def percent(valued, part):
    return Decimal(valued["haircut_parts"][part]) * 100


@pytest.mark.parametrize(
    ("groups", "coupon", "column"),
    [
        ("1 2", 3, "0.5 1 1.5 2 3 5"),
        ("1 2", 0, "0.5 2 2.5 3 4 7"),
        ("5 6 7", 3, "1 1.5 2.5 3.5 4.5 8"),
        ("5 6 7", 0, "1 2.5 3.5 4.5 6.5 10.5"),
    ],
)
def test_every_cell_and_edge_of_the_schedule(groups, coupon, column):
    for group in groups.split():
        for at, day in edges((1, 3, 5, 7, 10)):
            assert percent(
                bond(maturity=day, coupon=coupon, issuer_group=f"IG{group}"), "schedule"
            ) == Decimal(column.split()[at])


@pytest.mark.parametrize(
    ("rated", "addition"),
    [
        (["Aaa"], "2.5"),
        (["AAA", "AA+"], "3.5"),
        (["Aa3"], "3.5"),
        (["A+"], "9.5"),
        (["AAA", "A3"], "9.5"),
        ([], "9.5"),
    ],
)
def test_every_cell_and_edge_of_the_bottom_volatility(rated, addition):
    for at, day in edges((3, 5, 7, 10)):
        valued = bond(maturity=day, ratings=rated, short_ratings=["P-1"])
        assert percent(valued, "bottom volatility") == Decimal(
            "1 2 2.5 3.5 6".split()[at]
        ) + Decimal(addition)


@pytest.mark.parametrize("rulebook", ["eurex", "ecc", "euroccp"])
@pytest.mark.parametrize(
    ("currency", "kept"),
    [
        ("GBP", 930),
        ("DKK", 910),
        ("NOK", 930),
        ("SEK", 900),
        ("CHF", 805),
        ("USD", 915),
    ],
)
def test_currency_haircuts_run_both_ways(rulebook, currency, kept):
    assert Decimal(pool(rulebook, {"id": "c", "cash": 1000, "currency": currency})["total"]) == kept
    assert (
        Decimal(
            pool(rulebook, {"id": "c", "cash": 1000, "currency": "EUR"}, currency=currency)["total"]
        )
        == kept
    )


@pytest.mark.parametrize("purpose", PURPOSES)
def test_what_each_purpose_accepts(purpose):
    terms = {"purpose": purpose}
    cash = {
        code
        for code in [*RATES, "EUR"]
        if pool("euroccp", {"id": "c", "cash": 1, "currency": code}, **terms)["holdings"]["c"][
            "eligible"
        ]
    }
    assert cash == {"EUR", "GBP", "DKK", "NOK", "SEK"} | (
        {"CHF", "USD"} if purpose in PURPOSES[:2] else set()
    )
    groups = [n for n in range(1, 12) if bond(terms=terms, issuer_group=f"IG{n}")["eligible"]]
    assert groups == ([1, 2] if purpose == "clearing_fund" else [1, 2, 5, 6, 7])
    listed = "AT BE DK FI FR DE NO SE NL GB CH".split()
    accepted = [
        code for code in [*listed, "IT", "US"] if bond(terms=terms, country=code)["eligible"]
    ]
    assert accepted == (listed[:-1] if purpose == "interoperability" else listed)


@pytest.mark.parametrize(
    ("changes", "decided_by", "haircut"),
    [
        ({"volatility": "0.2"}, "historical volatility", "0.2"),
        ({"maturity": "2040-03-02", "coupon": 0, "issuer_group": "IG6"}, "schedule", "0.105"),
        ({"purpose": "interoperability", "currency": "GBP"}, "purpose floor", "0.17"),
        ({"volatility": "0.99", "currency": "CHF"}, "historical volatility", "1"),
    ],
)
def test_a_haircut_shows_which_part_decided_it(changes, decided_by, haircut):
    valued = bond(ratings=["AAA"], **changes)
    assert (valued["decided_by"], Decimal(valued["haircut"])) == (decided_by, Decimal(haircut))


def test_volatility_is_weighted_scaled_and_looks_back_only_so_far():
    steady = [f"{100 * 1.02**day:.12f}" for day in range(251)]
    valued = bond(price_history=[1, *steady])
    assert float(valued["haircut_parts"]["historical volatility"]) == pytest.approx(
        0.02 * 2.3263478740 * sqrt(2)
    )


@pytest.mark.parametrize(
    ("days", "factor"), [(0, 1), (3, 1.4), (4, 1.8), (5, 2), (6, 2.3), (40, 2.3)]
)
def test_a_stale_price_raises_the_dynamic_haircut(days, factor):
    valued = bond("eurex", price_date=ON - timedelta(days=days))
    assert float(valued["haircut"]) == pytest.approx(
        float(valued["modified_duration"]) * 0.01 * factor
    )


@pytest.mark.parametrize(
    ("rulebook", "accepted", "refused"),
    [
        *(
            ("ecc", {name: True}, {name: False})
            for name in ("ecb_eligible", "eurex_admissible", "internal_assessment")
        ),
        *(
            ("ecc", {}, {"features": [name]})
            for name in ("callable", "inflation_linked", "changing_coupon", "unheard of")
        ),
        *(
            ("euroccp", {}, {"features": [name]})
            for name in ("bank_guarantee", "bank_guaranteed", "multi_cedulas", "gold", "equity")
        ),
        ("ecc", {"maturity": "2026-03-17"}, {"maturity": "2026-03-16"}),
        ("ecc", {"issuer": "Other"}, {"issuer": "own  bank"}),
        ("ecc", {"coupon_type": "reverse_floating"}, {"issuer": "Sister"}),
        ("eurex", {"maturity": "2026-03-03"}, {"maturity": "2026-03-02"}),
        (
            "euroccp",
            {"ratings": ["A-", "A3"]},
            {"ratings": ["AAA", "Baa1"], "short_ratings": ["F1+"]},
        ),
        ("euroccp", {"short_ratings": ["F1", "A-1", "P-1"]}, {"short_ratings": ["F1", "P-2"]}),
        ("euroccp", {"cds": 199, "new_deposit": True}, {"cds": 200, "new_deposit": True}),
        ("euroccp", {"cds": 300}, {"cds": 300, "revoked": True}),
        ("euroccp", {"liquidity_class": "L1C"}, {"liquidity_class": "L1D"}),
        ("euroccp", {"currency": "GBP", "bid_quotes": 5}, {"currency": "GBP", "bid_quotes": 4}),
        (
            "euroccp",
            {"currency": "GBP", "regulated_market": True},
            {"currency": "GBP", "regulated_market": False},
        ),
        (
            "euroccp",
            {"currency": "GBP", "daily_volume": 1e6},
            {"currency": "GBP", "daily_volume": 1e6, "combined_quantity": 2e6},
        ),
    ],
)
def test_each_criterion_at_its_edge(rulebook, accepted, refused):
    terms = {"member": "Own Bank", "close_links": ["Sister"]}
    assert bond(rulebook, terms, **accepted)["eligible"]
    valued = bond(rulebook, terms, **refused)
    assert (valued["eligible"], valued["value"], len(valued["reasons"])) == (False, "0.00", 1)


def test_absent_data_is_listed_and_a_missing_price_or_rate_is_named():
    assert {"country", "ratings", "cds", "liquidity_class", "volatility"} <= set(
        bond()["unchecked"]
    )
    with pytest.raises(Invalid, match="no rate for USD"):
        bond(terms={"fx": {}}, currency="USD")
    valued = bond(terms={"on_missing": "list"}, clean_price=None)
    assert (valued["value"], valued["missing"]) == (None, ["there is no market or model price"])


def test_only_the_nominal_above_a_quarter_of_the_issue_goes_unvalued():
    whole = bond("ecc", issue_amount=4e6)
    capped = pool("ecc", BOND | {"issue_amount": 2e6})
    assert float(capped["total"]) == pytest.approx(float(whole["value"]) / 2, abs=0.01)
    assert (capped["breaches"], len(capped["holdings"]["b"]["warnings"])) == ([], 1)


@pytest.mark.parametrize(
    ("scope", "standard", "core"),
    [("member", 200e6, 400e6), ("clearing_fund", 50e6, 100e6), ("all_members", 1e9, 2e9)],
)
def test_each_limit_per_isin(scope, standard, core):
    for country, cap in (("NL", standard), ("DE", core), ("FR", core)):
        below, at = (
            pool("euroccp", BOND | {"nominal": n, "country": country}, scope=scope)["breaches"]
            for n in (cap - 1, cap)
        )
        assert (below, [(each["kind"], float(each["limit"])) for each in at]) == (
            [],
            [("isin", cap)],
        )
    assert (
        pool("euroccp", BOND, scope=scope, margin_requirement=900_000)["breaches"][0]["excess"]
        == "100000.00"
    )


@pytest.mark.parametrize(
    ("rulebook", "held", "terms", "kinds"),
    [
        *(
            ("euroccp", {"issuer_group": f"IG{n}"}, {"scope": s}, ["issuer_group"])
            for n in (5, 6, 7)
            for s in ("member", "all_members")
        ),
        (
            "ecc",
            {"issuer": "I", "currency": "USD", "country": "IT", "country_rating": "BBB"},
            {"margin_requirement": 500},
            ["country", "currency", "issuer"],
        ),
    ],
)
def test_the_cash_named_is_just_enough_to_cure_a_breach(rulebook, held, terms, kinds):
    def breaches(cash):
        return pool(rulebook, {"id": "b", "value": 100} | held, {"id": "c", "cash": cash}, **terms)[
            "breaches"
        ]

    assert [each["kind"] for each in breaches(0)] == kinds
    cure = Decimal(breaches(0)[0]["cure_cash"])
    assert (breaches(cure), len(breaches(cure - Decimal("0.01")))) == ([], len(kinds))


def test_an_issuer_and_a_country_are_judged_by_their_worst_stated_rating():
    held = [
        {"id": "a", "value": 31, "issuer": "Bank", "ratings": ["AAA", "NR"], "country": "IT"},
        {"id": "b", "value": 19, "issuer": "BANK", "ratings": ["AA"], "country": "IT"},
    ]
    held[1]["country_rating"] = "BBB"
    breaches = pool("ecc", {"id": "c", "cash": 78}, *held, margin_requirement=100)["breaches"]
    assert [(each["kind"], each["amount"], each["limit"]) for each in breaches] == [
        ("country", "50.00", "48.00"),
        ("issuer", "50.00", "48.00"),
    ]


def test_in_the_clearing_fund_one_bond_stays_within_the_funds_own_requirement():
    terms = {"purpose": "clearing_fund", "fund_requirement": 900_000, "margin_requirement": 10**9}
    assert [each["limit"] for each in pool("euroccp", BOND, **terms)["breaches"]] == ["900000.00"]


def test_a_long_first_period_needs_its_start():
    with pytest.raises(Invalid, match="first_accrual"):
        bond(first_coupon="2028-03-02")


def test_a_zero_coupon_bond_pays_no_coupon():
    with pytest.raises(Invalid, match="must be 0"):
        bond(coupon_type="zero")


def test_a_feature_is_known_in_any_spelling():
    assert bond("eurex", features=["Inflation-linked"])["eligible"]
    assert not bond("ecc", features=["Inflation-linked"])["eligible"]


def test_no_reason_tells_what_other_members_have_pledged():
    [reason] = bond(currency="GBP", daily_volume=5, combined_quantity=77_000_000)["reasons"]
    assert "77" not in reason


def test_limits_by_issuer_group_cover_only_margin_and_the_clearing_fund():
    agency = {"id": "b", "value": 100, "issuer_group": "IG7"}
    cash = {"id": "c", "cash": 900, "purpose": "interoperability"}
    assert [each["limit"] for each in pool("euroccp", agency, cash)["breaches"]] == ["75.00"]
    assert pool("euroccp", agency, purpose="interoperability")["breaches"] == []


def test_the_working_shows_every_part_of_a_haircut():
    [words, _] = pool("euroccp", BOND | {"currency": "GBP", "ratings": ["AA"]})["working"]
    for part in ("at 100 plus 0 accrued", "schedule 1.5%", "5.5% (bottom volatility)", "is 7%"):
        assert part in words
