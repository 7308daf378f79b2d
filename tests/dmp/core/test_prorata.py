from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmp.core.prorata import pro_rata, pro_rata_capped

weights = st.dictionaries(
    st.text("ABC", min_size=1, max_size=2), st.fractions(0, 1000), min_size=1
).filter(lambda found: any(found.values()))
totals = st.integers(0, 10**14)


def test_equal_fractions_go_by_ascending_key():
    assert pro_rata(100, {"C": 1, "A": 1, "B": 1}) == {"A": 34, "B": 33, "C": 33}


@given(totals, weights)
def test_parts_sum_to_the_whole_and_stay_within_one_of_the_exact_share(total, weights):
    parts = pro_rata(total, weights)
    assert sum(parts.values()) == total
    for key, part in parts.items():
        assert abs(part - Fraction(total) * weights[key] / sum(weights.values())) < 1


@given(totals, weights)
def test_order_changes_nothing_and_a_negative_total_mirrors(total, weights):
    mirrored = pro_rata(-total, dict(reversed(weights.items())))
    assert pro_rata(total, weights) == {key: -part for key, part in mirrored.items()}


@given(st.integers(0, 500), weights, st.data())
def test_no_part_passes_its_cap(total, weights, data):
    caps = {key: data.draw(st.integers(0, 100)) for key in weights}
    parts = pro_rata_capped(total, weights, caps)
    assert all(0 <= parts[key] <= caps[key] for key in weights)
    assert sum(parts.values()) == min(total, sum(caps[key] for key in weights if weights[key]))


def test_an_amount_cannot_be_split_over_nothing():
    with pytest.raises(ValueError, match="every weight is zero"):
        pro_rata(1, {"A": 0})
