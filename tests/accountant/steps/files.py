"""What arrives as files: money, positions, prices and rates."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from tests.accountant import world
from tests.accountant.desk import LIVE, text
from tests.accountant.model.arithmetic import business_day
from tests.world import rows


def open_for_business(play):
    business, ccp, desk, money = play.business, play.ccp, play.desk, play.money
    desk.approved(f"{LIVE}rulebooks/choose/", process=play.rulebook, collateral="eurex")
    if ccp.rules.assessment_multiple_per_default and play.chance(0.6):
        tighten_caps(play)
    margins = [(a, g, amount) for a, own in business.margins.items() for g, amount in own.items()]
    desk.upload("margins", rows("account group amount", *margins))
    ccp.margins = defaultdict(dict, business.margins)
    send_contributions(play)
    desk.upload("own_resources", rows("source amount", *business.own_resources.items()))
    ccp.fund.own_resources = {s: money.minor(v) for s, v in business.own_resources.items()}
    holdings = [(account, money.home, amount) for account, amount in business.collateral.items()]
    holdings += [(world.HOUSE, money.foreign, business.foreign_cash)] * bool(business.foreign_cash)
    desk.upload("collateral", rows("account asset quantity", *holdings))
    ccp.cash_collateral = business.collateral
    # An instrument can be priced only once a file has named it, so one holder of each is on time.
    first = {each: (account, each) for account, each in reversed(business.positions)}
    late = [key for key in business.positions if key not in first.values() and play.chance(0.1)]
    send_positions(play, [key for key in business.positions if key not in late])
    days = [business_day(play.today, -3), business_day(play.today, -1)]
    send_prices(play, days)
    send_rates(play, days)


def tighten_caps(play):
    """Two defaults never reach the cap of 3 over 30 days, so staff lower it, or shorten it too."""
    days, exempt = play.pick([2, 30]), play.pick(world.MEMBERS)
    amended = {"assessment_multiple": 1, "period_days": days, "exempt_members": f'["{exempt}"]'}
    for name, value in amended.items():
        change = {"parameter": name, "value": text(value), "basis": "assumed", "note": "Amended"}
        play.desk.approved(f"{LIVE}rulebooks/waterfall/parameter/", **change)
    play.reach(f"caps roll over {days} days")
    play.ccp.rules = replace(
        play.ccp.rules, assessment_multiple=1, rolling_days=days, exempt_members=(exempt,)
    )


def send_contributions(play):
    listed = play.business.contributions.items()
    paid_in = {code: amount for code, amount in listed if not play.ccp.fund.refunded[code]}
    play.desk.upload("contributions", rows("member amount", *paid_in.items()))
    play.ccp.fund.contributions |= {
        code: play.money.minor(amount) for code, amount in paid_in.items()
    }


def send_positions(play, keys):
    files = defaultdict(dict)
    for key in keys:
        kind, row = world.position_row(play.money, *key, *play.business.positions[key])
        files[kind][key] = row
    for kind, content in files.items():
        play.desk.upload(kind, list(content.values()))
        for key in content.keys() - play.loaded:
            play.ccp.imported[key] = play.business.positions[key]
            if key[1] == world.REPO_BOND:
                play.ccp.imported[key[0], world.REPO] = 1, None
        play.loaded.update(content)


def instruments(play):
    hedges = [each for group in play.business.groups for each in world.HEDGES.get(group, ())]
    return sorted({*hedges, *(each for _, each in play.business.positions)})


def new_price(play, instrument, severity):
    """Mostly against the defaulter's house."""
    first, move, _ = world.usual(instrument)
    known = play.ccp.market.prices[instrument.quote]
    held = play.business.positions.get((world.HOUSE, instrument), (1, None))[0]
    step = severity * play.number(-move, move * 2) * (-1 if held > 0 else 1)
    price = known[max(known)] + step if known else Fraction(first)
    return price if instrument.kind in ("swap", "ndf") else max(price, Fraction(first, 10))


def send_prices(play, days, wanted=lambda instrument, day: True, severity=1):
    quotes = [
        (each.quote, day, new_price(play, each, severity))
        for day in days
        for each in instruments(play)
        if wanted(each, day)
    ]
    if quotes:
        send_quotes(play, quotes)
        play.files.append(quotes)


def send_rates(play, days):
    """All currencies are worth about the same here, so that the same amounts serve each CCP."""
    fresh = {day: Fraction(play.dice.randint(10_500, 12_000), 10_000) for day in days}
    play.desk.upload(
        "fx_rates", rows(f"date {play.money.home}/{play.money.foreign}", *fresh.items())
    )
    play.ccp.market.foreign_per_home.update(fresh)


def send_quotes(play, quotes):
    play.desk.upload("prices", rows("instrument date price", *quotes))
    for code, day, price in quotes:
        play.ccp.market.prices[code][day] = price


def send_missing_prices(play):
    """Only where a page offers to import them, which it does while it lacks one."""
    days = {play.today, *(default.settled_on for default in play.ccp.defaults.values())}
    known = play.ccp.market.prices
    play.pick(each for each in instruments(play) if days - set(known[each.quote]))
    send_prices(play, sorted(days), lambda each, day: day not in known[each.quote])
