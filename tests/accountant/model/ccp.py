"""Everything that the CCP has been told."""

from collections import Counter
from datetime import timedelta

from .arithmetic import pro_rata, sign
from .default import Default, Trade
from .fund import Fund
from .market import Market

LISTED_FORMATS = ("two_way", "uniform")


class Ccp:
    def __init__(self, rules, today, accounts):
        self.rules, self.today, self.accounts = rules, today, set(accounts)
        self.money = rules.currencies
        self.market, self.fund = Market(), Fund(self)
        self.imported = {}  # by account and instrument: the quantity, and any cash against it
        self.margins = {}
        self.cash_collateral, self.collateral_sales = {}, []
        self.defaults = {}

    def accounts_of(self, member):
        return {each for each in self.accounts if each.startswith(f"{member}/")}

    def price(self, instrument):
        return self.market.price(instrument, self.today)

    def rate(self, currency):
        return self.market.rate(currency, self.today)

    def collateral(self, account):
        sold = sum(proceeds for owner, _, proceeds in self.collateral_sales if owner == account)
        return self.money.minor(self.cash_collateral[account] + sold)

    def trades(self):
        return [trade for default in self.defaults.values() for trade in default.trades]

    def positions(self):
        """As imported, and what was taken from the CCP since."""
        held = Counter({key: size for key, (size, _) in self.imported.items()})
        for trade in self.trades():
            if trade.counterparty:
                held.update({(trade.counterparty, e): size for e, size in trade.legs.items()})
        return held

    def survivors_positions(self):
        return {
            (account, each): size
            for (account, each), size in self.positions().items()
            if size and account.partition("/")[0] not in self.defaults
        }

    def declare(self, member):
        self.defaults[member] = Default(self, member)
        return self.defaults[member]

    def port(self, default, account, member):
        new = f"{member}/{account.replace('/', '-')}"
        default.awaiting.remove(account)
        self.imported = {
            (new if holder == account else holder, each): held
            for (holder, each), held in self.imported.items()
        }
        for margins in (self.margins, default.margins):
            margins[new] = margins.pop(account, {})

    def valuation(self, instruments):
        """The latest prices, and the days that they are from."""
        prices = self.market.prices
        marks = {each: self.price(each) for each in instruments}
        return marks, {each: max(prices[each.quote], default=self.today) for each in instruments}

    def trade(self, default, kind, legs, cash, counterparty=None, valuation=None, left_out=()):
        marks, priced_on = valuation or self.valuation(legs)
        first = next(iter(legs))
        cash = self.money.rounded(cash, first.currency)
        terms = (first.group, legs, marks, cash, first.currency, counterparty)
        default.book(Trade(kind, *terms, priced_on=priced_on, left_out=frozenset(left_out)))

    def expense(self, default, group, amount, currency):
        default.book(Trade("expense", group, {}, {}, -amount, currency))

    def close_round(self, default, round):
        round.terms["book_margin"] = default.member_margins(default.member)[round.group]
        round.close(self.fund.surviving(), self.rate(round.currency))

    def award(self, default, round):
        kind = {"hedge": "hedge", "quotes": "sale"}.get(round.format, "auction")
        earlier = round.later_trades.copy()
        for member in sorted({round.lines[place].by for place in round.won}):
            won = round.wins_of(member, round.won)
            self.sell_units(default, round, kind, member, sum(won.values()), round.proceeds(won))
        round.state, round.later_trades = "awarded", earlier

    def sell_units(self, default, round, kind, member, units, cash):
        legs = {each: size * units for each, size in round.unit.items()}
        valuation = round.marks, round.priced_on
        self.trade(default, kind, legs, cash, f"{member}/HOUSE", valuation, round.left_out)

    def tear_up(self, default, group, at_auction_price):
        """Against opposite positions, pro rata, in whole contracts."""
        book = default.open_book(group)
        marks, priced_on = self.valuation(book)
        premiums = Counter()
        for round in default.rounds if at_auction_price else ():
            part_sold = round.state == "awarded" and round.unsold and round.format in LISTED_FORMATS
            if part_sold and round.group == group:
                for each, premium in round.premiums().items():
                    if round.unit[each] * book.get(each, 0) > 0:
                        premiums[each] = premium
                        marks[each], priced_on[each] = round.marks[each], round.priced_on[each]
        legs, cash = {}, Counter()
        for each, net in book.items():
            opposite = {
                account: abs(size)
                for (account, instrument), size in self.survivors_positions().items()
                if instrument == each and size * net < 0
            }
            for account, torn in pro_rata(min(abs(net), sum(opposite.values())), opposite).items():
                if torn:
                    legs.setdefault(account, {})[each] = sign(net) * torn
                    value = each.cash_value(sign(net) * torn, marks[each])
                    cash[account] += self.money.rounded(
                        value - premiums[each] * torn, each.currency
                    )
        for account, own in legs.items():
            self.trade(default, "tear_up", own, cash[account], account, (marks, priced_on))

    def repurchase_cap(self, default, share, parameter):
        last_night, before_default = (
            self.market.price(share, day - timedelta(days=1)) for day in (self.today, default.day)
        )
        return min(
            last_night + self.rules.repurchase_last_night * parameter,
            before_default + self.rules.repurchase_before_default * parameter,
        )
