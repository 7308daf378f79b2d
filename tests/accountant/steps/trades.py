"""Trades outside an auction, and their reversal."""

from fractions import Fraction

from tests.accountant import checks, world
from tests.accountant.desk import API, minor_of
from tests.accountant.model.arithmetic import FOREIGN, HOME, sign


def house_of(member):
    return member and f"{member}/HOUSE"


def as_held(play, default, instrument):
    """The CCP's name for it, and the part of it that this stands for: a swap may be sliced."""
    if instrument.kind not in ("swap", "ndf") or "uniform" not in play.ccp.rules.formats.values():
        return instrument.code, 1
    page = play.desk.get(play.urls[default, instrument.group])
    names = [row["instrument"] for row in page["open_positions"]["results"]]
    name = play.pick(each for each in names if checks.unsliced(each)[0] == instrument.code)
    return name, checks.unsliced(name)[1]


def sell(play, default, instrument, size, concession):
    """At the latest price, less a concession to the other side."""
    ccp, buyer = play.ccp, play.pick([None, *play.survivors()])
    mark = ccp.price(instrument)
    price = mark - sign(size) * concession
    name, part = as_held(play, default, instrument)
    deal = {"instrument": name, "quantity": abs(size) / Fraction(part), "price": price * part}
    url = f"{play.urls[default, instrument.group]}sales/"
    play.desk.post(url, counterparty=buyer, reference="Dealer", **deal)
    currency = instrument.currency
    premium = play.money.rounded(size * instrument.multiplier * (mark - price), currency)
    cash = play.money.rounded(instrument.cash_value(size, mark), currency) - premium
    ccp.trade(default, "sale", {instrument: size}, cash, house_of(buyer))


def replace_repo(play, default):
    nominal, cash = play.business.positions[world.HOUSE, world.REPO_BOND]
    rate = play.number(1, 4)
    deal = {"instrument": world.REPO.code, "amount": abs(cash), "rate": rate}
    play.desk.post(f"{play.urls[default, world.REPO.group]}repo/", reference="Dealer", **deal)
    year = 365 if play.money.home in ("GBP", "JPY") else 360
    years = Fraction((world.REPO_MATURITY - play.today).days, year)
    play.ccp.trade(default, "repo", {world.REPO: 1}, cash * rate / 100 * years)
    play.reach("repo of a cash taker" if nominal > 0 else "repo of a cash provider")


def cash_settle(play, default):
    share = world.SHARE
    size = default.open_book(share.group)[share]
    play.desk.post(f"{play.urls[default, share.group]}cash-settle/", instrument=share.code)
    cap = play.ccp.repurchase_cap(default, share, world.MARGIN_PARAMETER)
    play.ccp.trade(default, "cash_settlement", {share: size}, size * cap)
    play.reach("short cash settled")


def add_expense(play, default, group):
    amount = play.number(-20_000, play.pick([100_000, 3_000_000]))
    currency = play.pick([HOME, HOME, FOREIGN])
    spend(play, default, group, play.money.rounded(amount, currency), currency)


def spend(play, default, group, amount, currency=HOME):
    url = f"{play.urls[default, group]}expenses/"
    play.desk.post(url, amount=amount, currency=play.money.code(currency), reason="Advisers")
    play.ccp.expense(default, group, amount, currency)


def propose_hedge(play, default, group):
    instrument = play.pick(world.HEDGES.get(group, ()))
    lots = play.dice.randint(1, world.usual(instrument)[2] // 20) * play.pick([-10, -10, 10])
    url = f"{play.urls[default, group]}hedges/"
    plan = play.desk.post(url, cluster=world.cluster(play.money, group), by_hand=True)["url"]
    play.desk.post(f"{plan}edit/", instrument=instrument.code, lots=lots)
    return plan, {instrument: -lots}


def execute_hedge(play, default, plan, legs):
    member, premium = play.pick(play.survivors()), play.amount(0, 50_000)
    was_open = any(default.open_book(each.group) for each in legs)
    play.desk.post(f"{plan}execute/", counterparty=member, premium=premium, reference="Telephone")
    assert was_open, "A hedge was executed on a matched group."
    value = sum(each.cash_value(size, play.ccp.price(each)) for each, size in legs.items())
    play.ccp.trade(default, "hedge", legs, value - premium, house_of(member))


def tear_up(play, default, group):
    reasonable = play.chance(0.7)

    def torn_up(answer):
        play.ccp.tear_up(default, group, reasonable)
        play.reach("tear-up")

    reasons = {"no_hedge_reason": "No market", "no_sale_reason": "No market"}
    url = f"{play.urls[default, group]}tear-up/"
    play.ask(url, torn_up, bids_were_reasonable=reasonable, **reasons)


def reverse(play, default, trade):
    def reversed_(answer):
        default.reverse(trade)
        play.reach(f"{trade.kind} reversed")

    if trade not in play.urls:
        play.urls[trade] = f"{API}/trades/{number_of(play, default, trade)}/"
    play.ask(f"{play.urls[trade]}reverse/", reversed_, reason="Keyed wrongly")


def number_of(play, default, trade):
    """Trades that look alike in the list are left alone."""

    def shown(each):
        return each.group, each.counterparty, play.money.minor(each.cash, each.currency)

    listed = [
        row["trade"]
        for row in play.desk.table(f"{play.urls[default]}trades/", "trades")
        if (row["group"], row["counterparty"], minor_of(row["cash"])) == shown(trade)
    ]
    assert listed, f"The case's trades leave out {trade}."
    return play.pick(listed if len(listed) == 1 else ())
