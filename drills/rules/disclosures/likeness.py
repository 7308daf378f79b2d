"""A CCP of fictional members with a disclosed fund's totals and concentrations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

from dmp.core.errors import Invalid
from dmp.core.money import Money, minor_places, number_text, percent_text, to_decimal
from dmp.core.prorata import pro_rata
from drills.rules.disclosures.template import ITEMS, OWN_CAPITAL, Fund
from waterfall.rules.workable import LARGEST_MULTIPLE

FEWEST_MEMBERS, USUAL_MEMBERS, MOST_MEMBERS = 6, 40, 500
MARGIN_PER_FUND = 10
# The largest member's part of the stress loss of the largest two.
LARGEST_OF_TWO = Fraction(3, 5)
USUAL_MULTIPLE = 1
TOPS = {5: "five", 10: "ten"}
# Published shares are rounded.
SHARE_TOLERANCE = Fraction(1, 5000)
# Within a band of ranks, sizes lie at most this far from the band's mean.
STEEPEST = Fraction(4, 5)
UNUSED = ("other_prefunded", "own_commitments", "other_commitments")

Value = Money | Fraction | Decimal | int


class Marked(NamedTuple):
    """A figure of the fictional CCP, and where it comes from."""

    key: str
    title: str
    value: Value
    basis: Literal["disclosed", "assumed"]
    # The disclosure's reference, or the reason for the assumption.
    source: str

    @property
    def text(self) -> str:
        if isinstance(self.value, Fraction):
            return percent_text(self.value)
        return str(self.value) if isinstance(self.value, Money) else self.exact

    @property
    def exact(self) -> str:
        return self.value.text if isinstance(self.value, Money) else number_text(self.value)


class Firm(NamedTuple):
    contribution: Money
    margin: Money


@dataclass(frozen=True)
class Likeness:
    fund: Fund
    figures: Mapping[str, Marked]
    # Largest first.
    firms: Sequence[Firm]

    def amount(self, key: str) -> Money:
        value = self.figures[key].value
        assert isinstance(value, Money)
        return value

    @property
    def assessment_multiple(self) -> Decimal:
        value = self.figures["assessment_multiple"].value
        assert isinstance(value, Decimal)
        return value

    def stress_loss(self, rank: int) -> Money:
        """Over its margin. From the third on, it is to the margin as the second's is."""
        first = self.amount("stress_loss_one")
        second = max(self.amount("stress_loss_two") - first, Money(0, first.currency))
        if rank < 2:
            return (first, second)[rank]
        smaller = Fraction(self.firms[rank].margin.minor, self.firms[1].margin.minor or 1)
        return Money.rounded(min(first, second).fraction * smaller, first.currency)

    def assumptions(self, about: tuple[str, ...] = ("",)) -> list[str]:
        """In sentences. `about` keeps the figures whose keys start so."""
        wanted = (each for key, each in self.figures.items() if key.startswith(about))
        assumed = [each for each in wanted if each.basis == "assumed"]
        unused = [
            f"Left out, since a disclosure gives no rank: {ITEMS[key].title.lower()} of {amount}."
            for key in UNUSED
            if (amount := self.fund.money(key))
        ]
        return [
            *(f"{each.title} is assumed: {each.text}. {each.source}" for each in assumed),
            *unused,
        ]


def likeness_of(fund: Fund, defaulters: int = 2) -> Likeness:
    size = _size(fund)
    total = size.value
    assert isinstance(total, Money)
    members = _members(fund, defaulters)
    count = int(members.text)
    usual = Money(total.minor * MARGIN_PER_FUND, fund.currency)
    margin = _stated(fund, "initial_margin", usual, f"It is {MARGIN_PER_FUND} times the fund.")
    assert isinstance(margin.value, Money)
    by_fund, by_margin = (_weights(fund, count, of) for of in ("contributions", "margin"))
    firms = list(map(Firm, _split(total, by_fund), _split(margin.value, by_margin)))
    nothing = Money(0, fund.currency)
    figures = [
        size,
        *(_own_capital(fund, key, nothing) for key in OWN_CAPITAL),
        _multiple(fund, total),
        margin,
        *_stress_losses(fund, total),
        members,
        *_shares(fund, "contributions", by_fund),
        *_shares(fund, "margin", by_margin),
        Marked(
            "largest_contribution",
            "The largest contribution",
            firms[0].contribution,
            "assumed",
            "No member's own figures are disclosed. They fall by rank, within the shares above.",
        ),
    ]
    return Likeness(fund, {each.key: each for each in figures}, firms)


def _disclosed(key: str, value: Value) -> Marked:
    return Marked(key, ITEMS[key].title, value, "disclosed", " or ".join(ITEMS[key].references))


def _assumed(key: str, value: Value, why: str) -> Marked:
    return Marked(key, ITEMS[key].title, value, "assumed", why)


def _stated(fund: Fund, key: str, otherwise: Money, why: str) -> Marked:
    if amount := fund.money(key):
        return _disclosed(key, amount)
    return _assumed(key, otherwise, f"The file gives none. {why}")


def _size(fund: Fund) -> Marked:
    if not (size := fund.money("contributions") or fund.money("contributions_posted")):
        raise Invalid.at("ccp.fund", f"{fund} discloses no contributions, so it has no fund to use")
    return _stated(fund, "contributions", size, "Those posted, under 4.1.5, stand in.")


def _own_capital(fund: Fund, key: str, nothing: Money) -> Marked:
    amount = fund.money(key)
    if amount is None:
        return _assumed(key, nothing, "The file gives no figure.")
    return _disclosed(key, amount)


def _members(fund: Fund, defaulters: int) -> Marked:
    if not fund.members:
        # The template asks for the top ten's share only from 25 members on.
        is_small = fund.top_five_contributions and not fund.top_ten_contributions
        count = USUAL_MEMBERS // 2 if is_small else USUAL_MEMBERS
        return _assumed("members", count, "The file does not count them.")
    count = min(max(fund.members, FEWEST_MEMBERS, defaulters + FEWEST_MEMBERS // 2), MOST_MEMBERS)
    if count == fund.members:
        return _disclosed("members", count)
    return _assumed("members", count, f"The file's {fund.members:,} cannot be played.")


def _multiple(fund: Fund, total: Money) -> Marked:
    key, title = "assessment_multiple", "Assessments, as a multiple of the contribution"
    committed = fund.replenishment_commitments if fund.commitments is None else fund.commitments
    if committed is None:
        return Marked(key, title, Decimal(USUAL_MULTIPLE), "assumed", "The file gives no amount.")
    exact = Fraction(committed) / total.fraction
    multiple = Decimal(f"{to_decimal(min(exact, Fraction(LARGEST_MULTIPLE)), 10).normalize():f}")
    if exact > LARGEST_MULTIPLE:
        return Marked(key, title, multiple, "assumed", "No rulebook here allows more.")
    if fund.commitments is None:
        why = "4.1.8 has no amount, so the commitments under 4.1.9 count as assessments."
        return Marked(key, title, multiple, "assumed", why)
    return Marked(key, title, multiple, "disclosed", "4.1.8 over the contributions")


def _stress_losses(fund: Fund, total: Money) -> list[Marked]:
    def scaled(amount: Money, by: Fraction) -> Money:
        return Money.rounded(amount.fraction * by, fund.currency)

    one, two = (
        fund.money(k) or fund.money(f"{k}_mean") for k in ("stress_loss_one", "stress_loss_two")
    )
    mean, part = "The mean stands in.", f"One member has {percent_text(LARGEST_OF_TWO)} of two's."
    both = two or (scaled(one, 1 / LARGEST_OF_TWO) if one else total)
    covered = "The fund is taken to cover two members exactly."
    return [
        _stated(
            fund, "stress_loss_one", one or scaled(both, LARGEST_OF_TWO), mean if one else part
        ),
        _stated(fund, "stress_loss_two", both, mean if two else part if one else covered),
    ]


def _tops(fund: Fund, of: str) -> dict[int, Fraction]:
    shares = {top: getattr(fund, f"top_{word}_{of}") for top, word in TOPS.items()}
    return {top: Fraction(share) for top, share in shares.items() if share}


def _weights(fund: Fund, count: int, of: str) -> list[Fraction]:
    """Falling by rank, and adding up to 1. Without shares of its own, it borrows others."""
    known = (_tops(fund, each) for each in (of, "margin", "contributions", "positions"))
    tops = {top: share for top, share in next(filter(None, known), {}).items() if top < count}
    if not tops:
        falling = [Fraction(1000 // (rank + 3) + 1) for rank in range(count)]
        return [each / sum(falling) for each in falling]
    edges = pairwise(sorted({0: Fraction(0), **tops, count: Fraction(1)}.items()))
    bands = _falling([(end - start, upto - before) for (start, before), (end, upto) in edges])
    means = [share / size for size, share in bands]
    weights = []
    for at, (size, _) in enumerate(bands):
        gaps = [abs(means[at] - other) / 2 for other in means[max(at - 1, 0) : at + 2]]
        tilt = min(min(filter(None, gaps), default=Fraction(0)), means[at] * STEEPEST)
        weights += [
            means[at] + tilt * (1 - Fraction(2 * n, size - 1)) for n in range(size) if size > 1
        ]
        weights += [means[at]] * (size == 1)
    return weights


def _falling(bands: Sequence[tuple[int, Fraction]]) -> list[tuple[int, Fraction]]:
    """Each band's members and share. One that cannot be smaller than the last is joined to it."""
    found: list[tuple[int, Fraction]] = []
    for size, share in bands:
        while found and (share < 0 or share / size >= found[-1][1] / found[-1][0]):
            more, further = found.pop()
            size, share = size + more, share + further
        found.append((size, share))
    return found


def _split(total: Money, weights: Sequence[Fraction]) -> list[Money]:
    """In whole units. The last member takes the cents."""
    unit = 10 ** minor_places(total.currency)
    whole, cents = divmod(total.minor, unit)
    parts = [part * unit for part in pro_rata(whole, dict(enumerate(weights))).values()]
    parts[-1] += cents
    return [Money(part, total.currency) for part in parts]


def _shares(fund: Fund, of: str, weights: Sequence[Fraction]) -> list[Marked]:
    found, stated = [], _tops(fund, of)
    for top, word in TOPS.items():
        key, share = f"top_{word}_{of}", Fraction(to_decimal(sum(weights[:top]), 6))
        if top not in stated:
            found.append(_assumed(key, share, "The file gives none."))
        elif abs(share - stated[top]) > SHARE_TOLERANCE:
            why = f"The file's {percent_text(stated[top])} cannot be met by {len(weights)} members."
            found.append(_assumed(key, share, why))
        else:
            found.append(_disclosed(key, share))
    return found
