"""The cut-offs of an auction, against running it in full at each."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from auctions.calculations import result_of, rules_named_in
from auctions.rules.advice import why_not_won
from auctions.rules.cut_offs import in_steps, possible_sales, sale_in
from auctions.rules.document import read_terms
from auctions.rules.result import cut_at
from auctions.rules.shares import JudgedRound, case_shares
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import NO_CUT, Cut
from tests.auctions.test_formats import auctions, cuts, prices


def stored(terms, cut):
    stopped = cut_at(terms, cut)
    return StoredAuction(stopped.as_document(), result_of(stopped).as_json())


@given(auctions(), st.none() | prices, st.sampled_from(["1", "0.003"]))
def test_the_cut_offs_are_exact_and_no_price_gives_another(document, reserve, tick):
    for line in document["bids"]:
        line |= {side: str(line[side] * Decimal(tick)) for side in ("bid", "ask") if side in line}
    limit = Cut(None if reserve is None else reserve * Decimal(tick))
    terms = cut_at(read_terms(document), limit)

    def in_full(cut):
        return sale_in(terms, result_of(cut_at(terms, cut)), cut)

    sales = possible_sales(terms, rules_named_in(terms))
    assert sales == [in_full(each.cut) for each in sales]
    listed = [replace(each, cut=NO_CUT) for each in sales]
    assert len(set(listed)) == len(listed)
    for price in {line.price(terms.traded_side) for line in terms.bids}:
        sale = replace(in_full(Cut(price)), cut=NO_CUT)
        assert sale in listed if sales else not sale.sold


@given(auctions(("single_unit", "bond", "uniform")), cuts)
def test_no_cut_changes_the_classes_that_reach_the_waterfall(document, cut):
    def classes(cut):
        auction = stored(read_terms(document), cut)
        state = "awarded" if auction.result.sold else "failed"
        return case_shares([JudgedRound("G", "lot", Fraction(1), state, False, auction)])

    assert classes(cut) == classes(NO_CUT)


@given(auctions(("two_way", "hedge")), cuts)
def test_the_reason_for_losing_does_not_depend_on_a_lines_prices(document, cut):
    auction = stored(read_terms(document), cut)
    widest = auction.terms.max_spread
    lost = [each for each in auction.lines if not each.result.won]
    reasons = {why_not_won(each, auction, widest) for each in lost}
    assert "" not in reasons
    assert len({why for why in reasons if not why.startswith(("Crossed", "Too wide"))}) <= 1


def test_steps_are_found_with_few_looks():
    looked = []

    def layer(point):
        looked.append(point)
        return "abc"[(point > 17) + (point > 800)]

    find = in_steps(range(1000), layer)
    assert set(map(find, range(950, 1000))) == {"c"}
    assert len(looked) < 6
    assert "".join(map(find, range(1000))) == "a" * 18 + "b" * 783 + "c" * 199
    assert len(looked) < 25
