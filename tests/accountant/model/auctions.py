"""Who wins a round, at what price, and what bidding badly costs."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from .arithmetic import cents, pro_rata, sign, to_the_cent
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
    fine: Fraction = Fraction(0)  # in euros


def cut(positions, units):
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
        self.later_trades, self.residual_loss, self.in_euros = [], 0, 1

    def is_same_portfolio(self, other):
        """Positions that are offered again are the same portfolio."""
        alike = (self.format, self.terms["source"]) == (other.format, other.terms["source"])
        return alike and bool(self.unit.keys() & other.unit.keys())

    @property
    def value(self):
        return to_the_cent(sum(e.cash_value(size, self.marks[e]) for e, size in self.unit.items()))

    @property
    def sold(self):
        return sum(self.won.values())

    @property
    def unsold(self):
        return self.units - self.sold

    def submit(self, member, lines):
        """A firm's last submission stands whole."""
        self.lines = [line for line in self.lines if line.by != member] + lines

    def close(self, contributions, in_euros):
        """`contributions` are those of the members that still survive."""
        self.lines = [line for line in self.lines if line.by in contributions]
        self.minimums = {m: least for m, least in self.minimums.items() if m in contributions}
        self.state, self.in_euros = "closed", in_euros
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
        return sum(self.lines[place].pays(self.side) * units for place, units in won.items())

    def wins_of(self, member, won):
        return {place: units for place, units in won.items() if self.lines[place].by == member}

    def missed(self, member, lines):
        counted = sum(line.units for line in lines.values() if line.by == member)
        return max(self.minimums[member] - counted, 0)

    def fine(self, share):
        return min(self.rules.fine_per_percent * 100 * share, self.rules.fine_cap)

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
        return pro_rata(cents(self.residual_loss * everyone / spread_over), owing)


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
    rules, won = round.rules, round.clear(round.where(), "bid")
    scale = max(round.terms["portfolio_margin"], rules.scale_floor) / round.in_euros
    verdicts = {}
    for member in round.minimums:
        if bids := [line.bid for line in round.lines if line.by == member]:
            gap = (min(round.worst(won, "bid"), round.value) - max(bids)) / scale
            band = rules.insufficient_gap - rules.sufficient_gap
            junior = min(max((gap - rules.sufficient_gap) / band, 0), 1)
            verdicts[member] = Verdict(0, junior, 1 - junior)
        else:
            share = Fraction(contributions[member], sum(contributions.values()))
            verdicts[member] = Verdict(1, 1, fine=round.fine(share))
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


FORMATS = {each.__name__: each for each in (two_way, hedge, single_unit, bond, quotes)}


def shares(member, lots):
    """By group, its junior and its senior share. A portfolio counts by its worst round."""
    judged = defaultdict(list)
    for lot in lots:
        ended = [each for each in lot if each.state in ("awarded", "failed", "rejected")]
        if ended and (first := ended[0]).format != "quotes":
            own = [v[member] for each in ended if member in (v := each.standing_verdicts())]
            worst = max(own, key=lambda each: (each.junior, -each.senior), default=Verdict())
            weight = first.terms["portfolio_margin"]
            judged[first.group, first.format == "hedge"].append((weight, worst))
    found = {}
    for (group, _), verdicts in judged.items():
        total = Fraction(sum(weight for weight, _ in verdicts))
        other_junior, other_senior = found.get(group, (0, 0))
        junior = max(sum(w * each.junior for w, each in verdicts) / total, other_junior)
        senior = max(sum(w * each.senior for w, each in verdicts) / total, other_senior)
        found[group] = junior, min(senior, 1 - junior)
    return found


def penalties(lot):
    """By member, the kind and the cents of its one invoice. A claim replaces its fines."""
    found = defaultdict(list)
    for round in lot:
        for member, verdict in round.standing_verdicts().items():
            if round.residual_loss and verdict.missed:
                kind, amount = "claim", Fraction(round.claims()[member], 100)
            else:
                kind, amount = "fine", to_the_cent(verdict.fine / round.in_euros)
            found[member].append((kind, cents(amount * round.in_euros)))
    worst = {m: max(own, key=lambda e: (e[0] == "claim", e[1])) for m, own in found.items()}
    return {member: invoice for member, invoice in worst.items() if invoice[1]}
