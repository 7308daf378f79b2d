"""Who wins a round, at what price, and what bidding badly costs."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from .arithmetic import pro_rata, sign
from .rulebooks import Rulebook


class Line(NamedTuple):
    by: str
    units: int
    bid: Fraction
    ask: Fraction | None = None
    all_or_nothing: bool = False

    @property
    def spread(self):
        return self.ask - self.bid

    def pays(self, side):
        return self.bid if side == "bid" else -self.ask


class Verdict(NamedTuple):
    missed: int = 0
    junior: Fraction = Fraction(0)
    senior: Fraction = Fraction(0)
    fine: Fraction = Fraction(0)  # in the fund's currency
    no_bid: int = 0  # where non-bidders have a class of their own
    distance: Fraction = Fraction(0)  # in the fund's currency

    @property
    def badness(self):
        return self.no_bid, self.junior, -self.senior, self.distance


def cut(positions, units, sliced=False):
    """In whole contracts, with an odd rest, unless swaps are sliced by notional."""
    if sliced:
        return {each: Fraction(held, units) for each, held in positions.items()}
    unit = {each: sign(held) * (abs(held) // units) for each, held in positions.items()}
    return {each: quantity for each, quantity in unit.items() if quantity}


def minimums(rules, margins, units):
    total = sum(margins.values())
    return {
        member: min(ceil(rules.coverage * units * margin / total), units)
        for member, margin in margins.items()
    }


@dataclass(eq=False, kw_only=True)
class Round:
    rules: Rulebook
    format: str
    group: str
    currency: str
    unit: dict
    marks: dict
    priced_on: dict
    units: int
    minimums: dict
    terms: dict
    margins: dict = field(default_factory=dict)  # those that gave the minimums
    side: str = "bid"
    left_out: frozenset | None = None

    def __post_init__(self):
        self.state, self.platform_was_down = "draft", False
        self.lines, self.verdicts = [], {}
        self.won = {}  # units, by the line's place
        self.later_trades, self.residual_loss, self.rate = [], 0, 1

    def is_same_portfolio(self, other):
        """Positions that are offered again are the same portfolio."""
        alike = (self.format, self.terms["source"]) == (other.format, other.terms["source"])
        return alike and bool(self.unit.keys() & other.unit.keys())

    def rounded(self, amount):
        return self.rules.currencies.rounded(amount, self.currency)

    @property
    def value(self):
        return self.rounded(sum(e.cash_value(n, self.marks[e]) for e, n in self.unit.items()))

    @property
    def sold(self):
        return sum(self.won.values())

    @property
    def unsold(self):
        return self.units - self.sold

    def submit(self, member, lines):
        """A firm's last submission stands whole."""
        self.lines = [line for line in self.lines if line.by != member] + lines

    def close(self, contributions, rate):
        """`contributions` are those of the members that still survive."""
        self.lines = [line for line in self.lines if line.by in contributions]
        self.minimums = {m: least for m, least in self.minimums.items() if m in contributions}
        self.state, self.rate = "closed", rate
        self.won, self.verdicts = FORMATS[self.format](self, contributions)

    def where(self, test=lambda line: True):
        return {place: line for place, line in enumerate(self.lines) if test(line)}

    def clear(self, lines, side):
        won, left = {}, self.units
        for price in sorted({line.pays(side) for line in lines.values()}, reverse=True):
            level = {at: line.units for at, line in lines.items() if line.pays(side) == price}
            won |= pro_rata(min(left, sum(level.values())), level)
            left = self.units - sum(won.values())
        return {place: units for place, units in won.items() if units}

    def worst(self, won, side):
        return min(self.lines[place].pays(side) for place in won)

    def proceeds(self, won):
        if self.format == "uniform":
            return self.worst(self.won, "bid") * sum(won.values())
        return sum(self.lines[place].pays(self.side) * units for place, units in won.items())

    def wins_of(self, member, won):
        return {place: units for place, units in won.items() if self.lines[place].by == member}

    def missed(self, member, lines):
        counted = sum(line.units for line in lines.values() if line.by == member)
        return max(self.minimums[member] - counted, 0)

    def fine(self, share):
        return min(self.rules.fine_per_percent * 100 * share, self.rules.fine_cap)

    def grade(self, price, reference):
        """Of a single-unit or uniform auction's bidder."""
        rules, gap = self.rules, max(reference - price, 0)
        if rules.grading == "pools":
            junior = int(gap > 0)
        else:
            scale = max(self.terms["portfolio_margin"], rules.scale_floor) / self.rate / self.units
            band = rules.insufficient_gap - rules.sufficient_gap
            junior = min(max((gap / scale - rules.sufficient_gap) / band, 0), 1)
        return Verdict(0, junior, 1 - junior, distance=self.rounded(gap) * self.rate)

    def no_bid(self, missed, fine=0):
        return Verdict(missed, fine=fine, **{self.rules.non_bidders: 1})

    def premiums(self):
        """The premium of a unit that was sold, per contract still to be torn up. With no margin by
        instrument on record, it is spread by value."""
        premium = self.value - self.proceeds(self.won) / self.sold
        sizes = {e: abs(n) * e.multiplier * self.marks[e] for e, n in self.unit.items()}
        torn_up = Counter()
        for trade in self.later_trades:
            torn_up.update(trade.legs if trade.kind == "tear_up" else {})
        return {
            each: premium * sizes[each] / sum(sizes.values()) / abs(size)
            for each, size in self.unit.items()
            if abs(torn_up[each]) < abs(size) * self.unsold
        }

    def closing(self, odd_rest=0):
        """Each later trade, and the contracts of the unsold units that it closed."""
        left = {each: abs(size) * self.unsold + odd_rest for each, size in self.unit.items()}
        for trade in self.later_trades:
            part = Counter()
            for each, size in trade.legs.items():
                if size * self.unit.get(each, 0) > 0:
                    part[each] = min(abs(size), left[each])
                    left[each] -= part[each]
            yield trade, +part

    @property
    def taken_up(self):
        """Whole units by member, at the auction price or in an independent sale."""
        bought, taken = defaultdict(Counter), Counter()
        for trade, part in self.closing(odd_rest=self.units - 1):
            if trade.kind in ("take_up", "sale") and trade.counterparty:
                member = trade.counterparty.partition("/")[0]
                bought[member] += part
                whole = min(bought[member][each] // abs(size) for each, size in self.unit.items())
                taken[member] = min(whole, self.unsold - taken.total() + taken[member])
        return taken

    def forget(self, trade):
        """A loss on the unsold units falls with any trade that it rested on."""
        if any(each is trade and part for each, part in self.closing()):
            self.residual_loss = 0
        if trade in self.later_trades:
            self.later_trades.remove(trade)

    def standing_verdicts(self):
        """Of a rejected result only not bidding at all survives, unless the platform was down."""
        if self.platform_was_down or self.state not in ("awarded", "failed", "rejected"):
            return {}
        bidders = {line.by for line in self.lines} if self.state == "rejected" else ()
        return {member: own for member, own in self.verdicts.items() if member not in bidders}

    def claims(self):
        owing = {m: max(own.missed - self.taken_up[m], 0) for m, own in self.verdicts.items()}
        everyone = sum(owing.values())
        spread_over = max(everyone, self.unsold - self.taken_up.total(), 1)
        claimed = self.residual_loss * everyone / spread_over
        return pro_rata(self.rules.currencies.minor(claimed, self.currency), owing)


def two_way(round, contributions):
    valid = round.where(lambda line: 0 <= line.spread <= round.terms["max_spread"])
    won = round.clear(valid, round.side)
    verdicts = {}
    for member, least in round.minimums.items():
        missed = round.missed(member, valid) if sum(won.values()) < round.units else 0
        fine = round.fine(Fraction(missed, round.units))
        verdicts[member] = Verdict(missed, Fraction(missed, least), fine=fine)
    return won, verdicts


def hedge(round, contributions):
    ordinary = round.where(lambda line: line.spread >= 0 and not line.all_or_nothing)
    widest = round.terms["distance"]
    if ordinary:
        bid, ask = (round.worst(round.clear(ordinary, side), side) for side in ("bid", "ask"))
        widest += max(-ask - bid, 0)
    won = round.clear(ordinary, round.side)
    counting = round.where(lambda line: 0 <= line.spread <= widest)
    if offers := round.where(lambda line: line.spread >= 0 and line.all_or_nothing):
        best = max(offers, key=lambda place: (offers[place].pays(round.side), -place))
        whole = {best: round.units}
        if sum(won.values()) < round.units or round.proceeds(whole) > round.proceeds(won):
            won, counting = whole, counting | {best: offers[best]}
    verdicts = {}
    for member, least in round.minimums.items():
        missed = round.missed(member, counting)
        junior = Fraction(missed, least)
        senior = Fraction(sum(round.wins_of(member, won).values()), least)
        verdicts[member] = Verdict(missed, junior, min(senior, 1 - junior))
    return won, verdicts


def single_unit(round, contributions):
    won, verdicts = round.clear(round.where(), "bid"), {}
    for member in round.minimums:
        if bids := [line.bid for line in round.lines if line.by == member]:
            reference = round.worst(won, "bid")
            if round.rules.grading == "bands":
                reference = min(reference, round.value)
            verdicts[member] = round.grade(max(bids), reference)
        else:
            share = Fraction(contributions[member], sum(contributions.values()))
            verdicts[member] = round.no_bid(1, round.fine(share))
    return won, verdicts


def uniform(round, contributions):
    ordinary = round.where(lambda line: not line.all_or_nothing)
    won = round.clear(ordinary, "bid")
    if offers := round.where(lambda line: line.all_or_nothing):
        best = max(offers, key=lambda place: (offers[place].bid, -place))
        if sum(won.values()) < round.units or offers[best].bid > round.worst(won, "bid"):
            won = {best: round.units}
    verdicts = {}
    for member, least in round.minimums.items():
        by_unit = [e.bid for e in ordinary.values() if e.by == member for _ in range(e.units)]
        prices = [line.bid for line in offers.values() if line.by == member]
        if len(by_unit) >= least:
            prices.append(sum(sorted(by_unit, reverse=True)[:least]) / least)
        if prices:
            verdicts[member] = round.grade(max(prices), round.worst(won, "bid"))
        else:
            verdicts[member] = round.no_bid(least - len(by_unit))
    return won, verdicts


def bond(round, contributions):
    rules, terms, won = round.rules, round.terms, round.clear(round.where(), "bid")
    allowance = rules.bond_reference_share * terms["risk_parameter"]
    counting = round.where(lambda line: line.bid >= round.worst(won, "bid") - allowance)
    whole = max(terms["book_margin"], terms["portfolio_margin"])
    verdicts = {}
    for member, least in round.minimums.items():
        missed = round.missed(member, counting)
        unbid = Fraction(round.missed(member, round.where()), round.units)
        margin = unbid * terms["portfolio_margin"]
        fine = min(margin, rules.fine_cap * margin / whole)
        verdicts[member] = Verdict(missed, Fraction(missed, least), fine=fine)
    return won, verdicts


def quotes(round, contributions):
    return round.clear(round.where(), "bid"), {}


FORMATS = {each.__name__: each for each in (two_way, hedge, single_unit, uniform, bond, quotes)}


def judged(lots):
    """Each portfolio's first round, and its members' verdicts. It counts by their worst round."""
    for lot in lots:
        ended = [each for each in lot if each.state in ("awarded", "failed", "rejected")]
        if ended and ended[0].format != "quotes":
            standing = [pair for each in ended for pair in each.standing_verdicts().items()]
            yield ended[0], dict(sorted(standing, key=lambda pair: pair[1].badness))


def shares(member, lots):
    """By group and class. Where hedges make more than the whole, the better class gives way."""
    weighted = defaultdict(list)
    for first, verdicts in judged(lots):
        own = verdicts.get(member, Verdict())
        weighted[first.group, first.format == "hedge"].append(
            (first.terms["portfolio_margin"], own)
        )
    found = defaultdict(dict)
    for (group, _), verdicts in weighted.items():
        total, room = Fraction(sum(weight for weight, _ in verdicts)), 1
        for name in ("no_bid", "junior", "senior"):
            average = sum(weight * getattr(each, name) for weight, each in verdicts) / total
            found[group][name] = min(max(average, found[group].get(name, 0)), room)
            room -= found[group][name]
    return found


def distances(lots):
    """By member and group."""
    found = Counter()
    for first, verdicts in judged(lots):
        found.update({(member, first.group): own.distance for member, own in verdicts.items()})
    return found


def penalties(lot):
    """By member, the kind and the amount of its one invoice. A claim replaces its fines."""
    found = defaultdict(list)
    for round in lot:
        money = round.rules.currencies
        for member, verdict in round.standing_verdicts().items():
            if round.residual_loss and verdict.missed:
                kind, amount = "claim", money.major(round.claims()[member], round.currency)
            else:
                kind, amount = "fine", round.rounded(verdict.fine / round.rate)
            found[member].append((kind, money.minor(amount * round.rate)))
    worst = {m: max(own, key=lambda e: (e[0] == "claim", e[1])) for m, own in found.items()}
    return {member: invoice for member, invoice in worst.items() if invoice[1]}
