"""One member's default: whose positions each trade moved, and what each account loses."""

from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction

from .arithmetic import business_day, pro_rata

HEDGES = "the CCP's hedges"


@dataclass(eq=False)
class Trade:
    kind: str
    group: str
    legs: dict  # what the CCP gives up
    marks: dict
    cash: Fraction  # what the CCP receives
    currency: str
    counterparty: str | None = None
    day: date | None = None
    priced_on: dict = field(default_factory=dict)  # the day of each mark
    left_out: frozenset = frozenset()  # clients that might still port when its unit was cut
    took: dict = field(default_factory=dict)  # by holder and instrument
    rate: Fraction | None = None  # an expense after closing keeps its own day's rate


@dataclass
class GroupLoss:
    total: int
    market: Counter  # by account
    premiums: Counter  # by the accounts that bear them


class Default:
    def __init__(self, ccp, member):
        self.ccp, self.member, self.day = ccp, member, ccp.today
        self.settled_on = business_day(self.day, -1)
        self.house = f"{member}/HOUSE"
        self.liquidated = {self.house}
        self.awaiting = {each for each in ccp.accounts_of(member) if each != self.house}
        self.margins = deepcopy(ccp.margins)
        self.trades, self.rounds, self.lots, self.closed = [], [], [], {}

    def __repr__(self):
        return self.member

    def liquidate(self, account):
        self.awaiting.remove(account)
        self.liquidated.add(account)

    def member_margins(self, member):
        totals = Counter()
        for account, own in self.margins.items():
            if account.startswith(f"{member}/"):
                totals.update(own)
        return totals

    @property
    def groups(self):
        return sorted(self.margins[self.house])

    def hold(self, round):
        if round.left_out is None:
            round.left_out = frozenset(self.awaiting)
        self.rounds.append(round)
        lot = next((lot for lot in self.lots if any(map(round.is_same_portfolio, lot))), None)
        if lot is None:
            self.lots.append(lot := [])
        lot.append(round)

    def held(self, group):
        """The liquidated accounts' positions at the default."""
        return {
            (account, each): size
            for (account, each), size in self.ccp.positions().items()
            if account in self.liquidated and each.group == group
        }

    def remaining(self, group):
        left = Counter(self.held(group))
        for trade in self.trades:
            if trade.group == group:
                left.subtract(trade.took)
        return left

    def open_book(self, group):
        net = Counter()
        for (_, each), size in self.remaining(group).items():
            net[each] += size
        # Only slices of swaps are fractions.
        return {e: size if size % 1 else int(size) for e, size in sorted(net.items()) if size}

    def on_offer(self, trade):
        """An auction sells the positions that it was cut from, for as long as they suffice."""
        left = self.remaining(trade.group)
        for each, size in trade.legs.items():
            late = [(holder, each) for holder in trade.left_out]
            own = sum(held for key, held in left.items() if key[1] == each and key not in late)
            if size and Fraction(own, size) >= 1:
                for key in late:
                    del left[key]
        return left

    def book(self, trade):
        """A disposal takes the same share of every holder's position, whichever its side."""
        left, net = self.on_offer(trade), Counter()
        for (_, each), size in left.items():
            net[each] += size
        trade.day = self.ccp.today
        if trade.kind == "hedge":
            trade.took = {(HEDGES, each): size for each, size in trade.legs.items()}
        else:
            trade.took = {
                (holder, each): size * Fraction(trade.legs[each], net[each])
                for (holder, each), size in left.items()
                if each in trade.legs and size
            }
        self.trades.append(trade)
        for round in self.rounds:
            if round.state not in ("draft", "open") and trade.kind != "hedge":
                round.later_trades.append(trade)
        if trade.group in self.closed:
            trade.rate = self.ccp.rate(trade.currency)
            self.closed[trade.group].total -= self.ccp.money.minor(trade.cash * trade.rate)

    def reverse(self, trade):
        self.trades.remove(trade)
        for round in self.rounds:
            round.forget(trade)
        if trade.group in self.closed:
            self.closed[trade.group].total += self.ccp.money.minor(trade.cash * trade.rate)

    def close(self, group):
        self.closed[group] = self.group_loss(group)
        for trade in self.trades:
            if trade.group == group:
                trade.rate = self.ccp.rate(trade.currency)

    def reopen(self, group):
        del self.closed[group]

    def settled(self, account, instrument):
        """What has been paid for a position, up to the last margin call met."""
        if instrument.kind in ("option", "repo"):
            return 0
        price = self.ccp.market.price(instrument, self.settled_on)
        size, cash = self.ccp.imported.get((account, instrument), (0, None))
        value = size * instrument.multiplier * price if cash is None else cash
        for trade in self.ccp.trades():
            if trade.counterparty == account and instrument in trade.legs:
                paid = trade.marks[instrument] if trade.day > self.settled_on else price
                value += trade.legs[instrument] * instrument.multiplier * paid
        return value

    def exit_price(self, trade, instrument):
        """A price that was out of date at the trade gives way to one that has arrived since."""
        known = self.ccp.market.prices[instrument.quote]
        eve = business_day(trade.day, -1)
        since = [day for day in known if eve <= day <= trade.day]
        was_stale = since and trade.priced_on[instrument] < eve
        return known[max(since)] if was_stale else trade.marks[instrument]

    def converted(self, amount, currency):
        money = self.ccp.money
        return money.minor(money.rounded(amount, currency) * self.ccp.rate(currency))

    def group_loss(self, group):
        if group in self.closed:
            return self.closed[group]
        trades = [each for each in self.trades if each.group == group]
        moves = Counter()
        for account, each in self.held(group):
            moves[account, each.currency] += self.settled(account, each)
        for (holder, each), size in self.remaining(group).items():
            moves[holder, each.currency] -= size * each.multiplier * self.ccp.price(each)
        premiums = Counter()
        for trade in trades:
            for (holder, each), size in trade.took.items():
                moves[holder, each.currency] -= (
                    size * each.multiplier * self.exit_price(trade, each)
                )
            if bearers := frozenset(holder for holder, _ in trade.took) - {HEDGES}:
                premiums[bearers] += self.premium(trade)
        market = Counter()
        for (holder, currency), amount in moves.items():
            if holder != HEDGES:
                market[holder] += self.converted(amount, currency)
        return GroupLoss(self.net_outflow(group, trades), market, premiums)

    def premium(self, trade):
        """What the trade fetched below the price at which its positions left."""
        value = sum(
            size * each.multiplier * (self.exit_price(trade, each) - trade.marks[each])
            + each.cash_value(size, trade.marks[each])
            for each, size in trade.legs.items()
        )
        return self.converted(value, trade.currency) - self.converted(trade.cash, trade.currency)

    def net_outflow(self, group, trades):
        """From the cash alone, apart from who bears it. Each flow is converted by itself."""
        paid = Counter()
        for account, each in self.held(group):
            cause = "variation" if each.kind == "future" else "settled"
            paid[cause, each.currency] += self.settled(account, each)
        for each, size in self.open_book(group).items():
            cause = "variation" if each.kind == "future" else "open"
            paid[cause, each.currency] -= size * each.multiplier * self.ccp.price(each)
        for trade in trades:
            paid[trade, trade.currency] -= trade.cash
            for each, size in trade.legs.items():
                if each.kind == "future":
                    paid["variation", each.currency] -= size * each.multiplier * trade.marks[each]
        return sum(self.converted(amount, currency) for (_, currency), amount in paid.items())

    def account_losses(self):
        """By account and group."""
        found = defaultdict(Counter)
        for group in self.groups:
            loss = self.group_loss(group)
            everyone = frozenset(a for a in self.liquidated if group in self.margins[a])
            costs = Counter(loss.premiums)
            costs[everyone] += loss.total - loss.market.total() - loss.premiums.total()
            for account, amount in loss.market.items():
                found[account][group] += amount
            for bearers, amount in costs.items():
                keys = {account: self.margins[account][group] for account in bearers}
                for account, part in pro_rata(amount, keys).items():
                    found[account][group] += part
        return {account: found[account] for account in self.liquidated}

    def shortfall(self, client, loss):
        return max(loss - self.ccp.collateral(client), 0)

    def waterfall_losses(self):
        """The house's, and what each client's collateral leaves, in the groups where it lost."""
        losses = Counter(dict.fromkeys(self.groups, 0))
        for account, own in self.account_losses().items():
            if account != self.house:
                lost = {group: amount for group, amount in own.items() if amount > 0}
                own = pro_rata(self.shortfall(account, own.total()), lost)
            losses.update(own)
        return losses
