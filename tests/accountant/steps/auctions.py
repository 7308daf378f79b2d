"""Rounds of every format, from the draft to the decision."""

from dataclasses import replace
from datetime import timedelta
from fractions import Fraction
from random import SystemRandom
from unittest.mock import patch

from tests.accountant import checks, world
from tests.accountant.model import auctions as model
from tests.accountant.model.auctions import Line, Round

TIME_TO_AWARD = timedelta(hours=2)


def stake(play, unit):
    """A usual day's move of one unit: the scale of bids and spreads."""
    move = sum(abs(size) * e.multiplier * world.usual(e)[1] for e, size in unit.items())
    return play.money.rounded(move, next(iter(unit)).currency)


def is_sliced(format, group):
    return format == "uniform" and world.TAKES[group] in ("swap", "ndf")


def draft(play, default, url, format, positions, minimums, /, **terms):
    terms["closes_at"] = play.later(hours=1)
    side = play.pick(["bid", "ask"]) if format in ("two_way", "hedge") else "bid"
    # The CCP draws the direction. Here the seed does, so that it replays.
    with patch.object(SystemRandom, "choice", lambda _, sides: sides[sides.index(side)]):
        auction = play.desk.post(url, **terms)["url"]
    units = terms.get("units", 1)
    unit = model.cut(positions, units, is_sliced(format, next(iter(positions)).group))
    first = next(iter(unit))
    marks, priced_on = play.ccp.valuation(unit)
    book_margin = default.member_margins(default.member)[first.group]
    round = Round(
        rules=play.ccp.rules,
        format=format,
        group=first.group,
        currency=first.currency,
        unit=unit,
        marks=marks,
        priced_on=priced_on,
        units=units,
        side=side,
        minimums=minimums,
        terms={"portfolio_margin": book_margin, "source": url} | terms,
    )
    default.hold(round)
    play.urls[round] = auction
    return round


def set_up(play, default, group):
    product, book = world.TAKES[group] or "listed", default.open_book(group)
    format = play.ccp.rules.formats.get(product)
    if product == "bond":
        book = {each: size for each, size in book.items() if each.kind == "bond" and size > 0}
    play.pick(book if format else ())
    units = 1 if format == "single_unit" else play.pick([4, 10, 25])
    if not is_sliced(format, group):
        units = min(units, max(map(abs, book.values())))
    terms = {"units": units, "portfolio_margin": play.amount(1_000_000, 4_000_000)}
    if needed := {"two_way": "max_spread", "bond": "risk_parameter"}.get(format):
        terms[needed] = stake(play, model.cut(book, units))
    margins = {code: default.member_margins(code)[group] for code in play.survivors()}
    minimums = model.minimums(play.ccp.rules, margins, units)
    if group in world.CLUSTERS:
        terms["cluster"] = world.cluster(play.money, group)
    url = f"{play.urls[default, group]}auctions/"
    round = draft(play, default, url, format, book, minimums, format=format, **terms)
    round.margins = margins
    return round


def auction_hedge(play, default, plan, legs):
    least = play.dice.randint(2, 6)
    terms = {"units": 10, "hedge_minimum": least, "distance": stake(play, model.cut(legs, 10)) // 4}
    minimums = dict.fromkeys(world.HEDGERS, least)
    return draft(play, default, f"{plan}auction/", "hedge", legs, minimums, **terms)


def request_quotes(play, default, instrument, route="quotes/", **terms):
    position = {instrument: default.open_book(instrument.group)[instrument]}
    url = play.urls[default, instrument.group] + route
    return draft(play, default, url, "quotes", position, {}, instrument=instrument.code, **terms)


def minimums_of_survivors(play, round):
    minimums = {m: least for m, least in round.minimums.items() if m in play.survivors()}
    if round.format == "hedge":
        return minimums
    return model.minimums(round.rules, {m: round.margins[m] for m in minimums}, round.units)


def open_round(play, round, at_once=False):
    def opened(answer):
        round.state, round.minimums = "open", minimums_of_survivors(play, round)

    if round.terms["closes_at"] <= play.now:
        extend(play, round)
    play.ask(f"{play.urls[round]}open/", opened, at_once)


def extend(play, round):
    closes_at = play.later(hours=1, minutes=30)
    play.desk.post(f"{play.urls[round]}extend/", closes_at=closes_at, reason="More time")
    round.terms["closes_at"] = closes_at


def cancel(play, round):
    play.desk.post(f"{play.urls[round]}cancel/", reason="Wrong terms")
    round.state = "cancelled"
    play.reach("auction cancelled")


def invitations(play, round):
    """Also checks who must bid."""
    listed = play.desk.table(play.urls[round], "participants")
    checks.same("the minimums", {row["firm"]: row["minimum"] for row in listed}, round.minimums)
    return {r["firm"]: r["links"][0]["url"] for r in listed if r["firm"] in play.survivors()}


def line_of(play, round, member, units, whole=False):
    """Few price levels, so that lines tie."""
    move = stake(play, round.unit)
    far = round.format in ("single_unit", "uniform") and play.chance(0.5)
    if far:
        discount = round.rounded(play.number(0, 6_000_000) / round.units)
    else:
        discount = round.rounded(move * play.pick([0, 1, 1, 4]) / 5)
    pays = round.value - discount
    if round.format not in ("two_way", "hedge"):
        return Line(member, round.units if whole else units, pays, None, whole)
    spread = round.rounded(move * Fraction(play.pick([1, 2, 2, 5, 10, 10, 11, -1]), 10))
    bid = pays if round.side == "bid" else -pays - spread
    return Line(member, round.units if whole else units, bid, bid + spread, whole)


def bid(play, round, member, invitation, most, least=1):
    count = 1 if round.units == 1 else play.dice.randint(1, 2)
    lines = [line_of(play, round, member, play.dice.randint(least, most)) for _ in range(count)]
    if round.format in ("hedge", "uniform") and play.chance(0.25):
        lines[-1] = line_of(play, round, member, 0, whole=True)
    submit(play, round, member, invitation, lines)


def submit(play, round, member, invitation, lines):
    sent = [
        {"bid": line.bid}
        | ({} if line.ask is None else {"ask": line.ask})
        | ({"all_or_nothing": True} if line.all_or_nothing else {"units": line.units})
        for line in lines
    ]
    play.desk.post(f"{invitation}bids/", member, lines=sent, confirm=True)
    round.submit(member, lines)


def withdraw(play, round, member, invitation):
    play.desk.post(f"{invitation}withdraw/", member)
    round.submit(member, [])
    play.reach("bid withdrawn")


def collect_bids(play, round, turnout, depth):
    for member, invitation in invitations(play, round).items():
        if play.chance(turnout):
            bid(play, round, member, invitation, max(int(round.units * depth), 1))


def contest(play, round):
    """Most firms meet their minimums, so that many are outbid, each by another distance."""
    for member, invitation in invitations(play, round).items():
        if play.chance(0.85):
            least = round.minimums[member] if play.chance(0.85) else 1
            bid(play, round, member, invitation, round.units, least)


def bid_for_everything(play, round):
    """One firm does, with a line that counts."""
    if invited := invitations(play, round):
        member, invitation = play.pick(invited.items())
        line = line_of(play, round, member, round.units)
        line = line if line.ask is None else line._replace(ask=line.bid)
        submit(play, round, member, invitation, [line])


def award(play, default, round, at_once=False):
    def awarded(answer):
        play.ccp.award(default, round)
        play.reach(f"{round.format} {'partly sold' if round.unsold else 'sold out'}")
        if any(round.lines[place].all_or_nothing for place in round.won):
            play.reach(f"all-or-nothing line wins {round.format}")
        if is_sliced(round.format, round.group):
            play.reach("slices sold")

    play.ask(f"{play.urls[round]}award/", awarded, at_once)


def set_aside(play, default, round, again=False, was_down=False):
    closes_at = play.later(hours=1)
    route, timing = ("rerun/", {"closes_at": closes_at}) if again else ("reject/", {})
    answer = play.desk.post(play.urls[round] + route, reason="Too low", was_down=was_down, **timing)
    round.state, round.platform_was_down = "rejected" if round.sold else "failed", was_down
    play.reach(
        "result rejected" if round.sold else f"{round.format} failed", *["outage"] * was_down
    )
    if round.sold and play.now > round.terms["closes_at"] + TIME_TO_AWARD:
        play.reach("bids lapsed")
    if again:
        marks, priced_on = play.ccp.valuation(round.unit)
        minimums = minimums_of_survivors(play, round)
        fresh = {"marks": marks, "priced_on": priced_on, "minimums": minimums}
        following = replace(round, terms=round.terms | timing, **fresh)
        default.hold(following)
        play.urls[following] = answer["url"]
        play.reach("run again" if round.sold else "last look")


def take_up(play, default, round):
    member = play.pick(play.survivors())
    units = play.pick(range(1, min(round.unsold - round.taken_up.total(), 3) + 1))
    price = round.worst(round.won, round.side) if round.sold else round.value
    asked = {} if round.sold else {"price": price}
    play.desk.post(f"{play.urls[round]}take-up/", firm=member, units=units, **asked)
    play.ccp.sell_units(default, round, "take_up", member, units, units * price)


def enter_residual_loss(play, round):
    amount = play.amount(10_000, 2_000_000, round.currency)
    play.desk.post(f"{play.urls[round]}residual-loss/", amount=amount)
    round.residual_loss = amount
