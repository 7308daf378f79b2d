"""What the CCP shows, against what the model worked out."""

from collections import Counter
from fractions import Fraction
from math import prod

from tests.accountant.desk import LIVE, minor_of
from tests.accountant.model import auctions
from tests.accountant.model.rulebooks import ASSESSMENTS
from tests.accountant.model.waterfall import share_out

COLUMNS = {name: name for name in ("junior", "standard", "senior")}
COLUMNS |= {f"assessments.{name}": f"{name}_assessments" for name in COLUMNS}
COLUMNS |= {"no_bid": "non_bidders_contributions", "assessments.no_bid": "non_bidder_assessments"}


def same(what, shown, worked_out):
    """A figure that is left out counts as 0."""
    wrong = [
        f"{key}: the CCP has {shown.get(key, 0)} and the model {worked_out.get(key, 0)}"
        for key in sorted({*shown, *worked_out}, key=str)
        if shown.get(key, 0) != worked_out.get(key, 0)
    ]
    assert not wrong, f"They disagree on {what}. {'; '.join(wrong)}."


def unsliced(name):
    """`S1 1/10` is a tenth of `S1`, and `S1 1/10 1/4` a quarter of that."""
    code, *cuts = name.split(" 1/")
    return code, Fraction(1, prod(map(int, cuts)))


def group(play, default, code):
    page = play.desk.get(play.urls[default, code])
    shown = Counter()
    for row in page["open_positions"]["results"]:
        whole, part = unsliced(row["instrument"])
        shown[whole] += int(row["quantity"]) * part
    worked_out = {each.code: size for each, size in default.open_book(code).items()}
    same(f"{default}'s open positions", shown, worked_out)
    loss = default.group_loss(code).total
    same(f"{default}'s loss, in minor units", {code: minor_of(page["loss"])}, {code: loss})


def survivors_positions(play):
    shown = Counter()
    for row in play.desk.table(f"{LIVE}positions/", "positions"):
        if row["account"].partition("/")[0] not in play.ccp.defaults:
            whole, part = unsliced(row["instrument"])
            shown[row["account"], whole] += int(row["quantity"]) * part
    held = play.ccp.survivors_positions()
    same("the survivors' positions", shown, {(a, e.code): size for (a, e), size in held.items()})


def standing_run(play, default):
    runs = play.desk.table(f"{play.urls[default]}waterfall/", "runs")
    booked = [row["run"]["url"] for row in runs if row["state"] == "Booked"]
    assert len(booked) == 1, f"{default}'s waterfall has {len(booked)} standing bookings."
    return play.desk.get(booked[0])


def accounts(play, default, run):
    shown = {
        (row["account"], figure): minor_of(row[figure])
        for row in run["accounts"]["results"]
        for figure in ("loss", "shortfall", "surplus")
    }
    worked_out = {}
    for account, own in default.account_losses().items():
        loss = worked_out[account, "loss"] = own.total()
        if account != default.house:
            worked_out[account, "shortfall"] = default.shortfall(account, loss)
            worked_out[account, "surplus"] = max(play.ccp.collateral(account) - loss, 0)
    same(f"{default}'s accounts, in minor units", shown, worked_out)


def charges(play, default, run):
    charged = play.ccp.fund.bookings[default].charges
    shown, worked_out = {("", "uncovered"): minor_of(run["uncovered"])}, Counter()
    for row in run["members"]["results"]:
        shown[row["member"], "assessed"] = minor_of(row["assessment"])
        for source, column in COLUMNS.items():
            shown[row["member"], source] = minor_of(row.get(column))
    for (payer, source), amount in charged.items():
        if source in ASSESSMENTS:
            worked_out[payer, "assessed"] += amount
        if source in (*COLUMNS, "uncovered"):
            worked_out[payer, source] = amount
    layers = zip(play.ccp.rules.layers, run["layers"]["results"], strict=True)
    for sources, row in layers:
        shown["layer", *sources] = minor_of(row["used"])
        worked_out["layer", *sources] = sum(v for key, v in charged.items() if key[1] in sources)
    same(f"the charges for {default}, in minor units", shown, worked_out)
    play.reach(*(f"{source} used" for _, source in charged))


def layer_sizes(play, default, run):
    """They show the classes and the caps, also where the loss does not get that far."""
    rules, fund = play.ccp.rules, play.ccp.fund
    booking, listed = fund.bookings[default], run["layers"]["results"]
    shown = dict(zip(rules.layers, (minor_of(row["available"]) for row in listed), strict=True))
    worked_out = booking.layer_sizes(rules)
    # The first layer also holds the groups' gains.
    del shown[rules.layers[0]], worked_out[rules.layers[0]]
    same(f"what the layers hold for {default}, in minor units", shown, worked_out)
    by_size, _ = share_out(rules, default.waterfall_losses(), booking.resources)
    if any(booking.charges[key] != amount for key, amount in by_size.items()):
        play.reach("distance decides")
    if any(fund.lost(fund.ahead_of(default), code, ASSESSMENTS) for code in booking.assessable):
        play.reach("assessed before")


def distances(play, default):
    """A charge shows them only if the loss ends in a layer that they share."""
    listed = play.desk.table(f"{play.urls[default]}auctions/", "shares")
    shown = {(row["member"], row["group"]): minor_of(row.get("distance")) for row in listed}
    worked_out = {key: play.money.minor(v) for key, v in auctions.distances(default.lots).items()}
    same(f"the distances for {default}, in minor units", shown, worked_out)


def statements(play, default, run):
    booking, shown, worked_out = play.ccp.fund.bookings[default], {}, Counter()
    for row in run["members"]["results"]:
        if any(payer == row["member"] for payer, _ in booking.charges):
            statement = play.desk.get(row["statement"]["url"])
            for figure in ("lost", "repaid_from_recoveries"):
                shown[row["member"], figure] = minor_of(statement[figure])
    for (payer, source), lost in booking.charges.items():
        if payer:
            worked_out[payer, "lost"] += lost
            worked_out[payer, "repaid_from_recoveries"] += lost - booking.outstanding[payer, source]
    same(f"the statements for {default}, in minor units", shown, worked_out)


def penalties(play, default):
    shown, worked_out = Counter(), Counter()
    for row in play.desk.table(f"{play.urls[default]}auctions/", "fines_and_claims"):
        shown[play.code_of(row["member"]), row["kind"].lower()] += minor_of(row["amount"])
    for lot in default.lots:
        for member, (kind, amount) in auctions.penalties(lot).items():
            worked_out[member, kind] += amount
            play.reach(kind)
    same(f"the fines and claims for {default}, in minor units", shown, worked_out)


def payments(play, default):
    shown = Counter()
    for row in play.desk.table(f"{play.urls[default]}afterwards/", "calls"):
        shown[row["member"]] += minor_of(row["paid"])
    worked_out = Counter()
    for each in play.payments:
        worked_out[each.member] += each.minor if each.default == default else 0
    same(f"what was paid for {default}, in minor units", shown, worked_out)


def cash_items(play, default):
    listed = play.desk.table(f"{play.urls[default]}cash/", "entered_by_hand")
    shown = sum(minor_of(row["amount"]) for row in listed)
    entered = sum(amount for own, amount in play.cash_items.values() if own == default)
    same(f"the cash entered for {default}, in minor units", {"all": shown}, {"all": entered})


def fund(play):
    own = play.ccp.fund
    listed = play.desk.table(f"{LIVE}fund/", "members")
    shown = {play.code_of(row["member"]): minor_of(row["in_the_fund"]) for row in listed}
    worked_out = {
        code: paid_in + own.replenished[code] - own.taken_from_fund(own.bookings, code)
        for code, paid_in in own.surviving().items()
        if code not in own.flat_on
    }
    same(
        "what is in the fund, in minor units",
        {code: shown[code] for code in worked_out},
        worked_out,
    )


def booking(play, default):
    run = standing_run(play, default)
    accounts(play, default, run)
    if not play.ccp.fund.is_provisional(default):
        charges(play, default, run)
    return run


def everything(play):
    """Once every default is booked, and no step asks for more."""
    for default in play.ccp.defaults.values():
        statements(play, default, booking(play, default))
        own = play.ccp.fund
        assert own.is_up_to_date(default), f"Nothing asks for {default} to be booked again."
        if default.rounds:
            penalties(play, default)
            if play.ccp.rules.sharing:
                distances(play, default)
        if play.payments:
            payments(play, default)
    survivors_positions(play)
    fund(play)
    assert not play.desk.answered_differently, play.desk.answered_differently[0]
