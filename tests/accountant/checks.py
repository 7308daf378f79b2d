"""What the CCP shows, against what the model worked out."""

from collections import Counter

from tests.accountant.desk import cents_of
from tests.accountant.model import auctions
from tests.accountant.model.rulebooks import CONTRIBUTION
from tests.accountant.play import LIVE


def same(what, shown, worked_out):
    """A figure that is left out counts as 0."""
    wrong = [
        f"{key}: the CCP has {shown.get(key, 0):,} and the model {worked_out.get(key, 0):,}"
        for key in sorted({*shown, *worked_out}, key=str)
        if shown.get(key, 0) != worked_out.get(key, 0)
    ]
    assert not wrong, f"They disagree on {what}. {'; '.join(wrong)}."


def group(play, default, code):
    page = play.desk.get(play.urls[default, code])
    shown = {row["instrument"]: int(row["quantity"]) for row in page["open_positions"]["results"]}
    worked_out = {each.code: size for each, size in default.open_book(code).items()}
    same(f"{default}'s open positions", shown, worked_out)
    loss = default.group_loss(code).total
    same(f"{default}'s loss, in cents", {code: cents_of(page["loss"])}, {code: loss})


def survivors_positions(play):
    shown = {
        (row["account"], row["instrument"]): int(row["quantity"])
        for row in play.desk.table(f"{LIVE}positions/", "positions")
        if row["account"].partition("/")[0] not in play.ccp.defaults
    }
    held = play.ccp.survivors_positions()
    same("the survivors' positions", shown, {(a, e.code): size for (a, e), size in held.items()})


def standing_run(play, default):
    runs = play.desk.table(f"{play.urls[default]}waterfall/", "runs")
    booked = [row["run"]["url"] for row in runs if row["state"] == "Booked"]
    assert len(booked) == 1, f"{default}'s waterfall has {len(booked)} standing bookings."
    return play.desk.get(booked[0])


def accounts(play, default, run):
    shown = {
        (row["account"], figure): cents_of(row[figure])
        for row in run["accounts"]["results"]
        for figure in ("loss", "shortfall", "surplus")
    }
    worked_out = {}
    for account, own in default.account_losses().items():
        loss = worked_out[account, "loss"] = own.total()
        if account != default.house:
            worked_out[account, "shortfall"] = default.shortfall(account, loss)
            worked_out[account, "surplus"] = max(play.ccp.collateral(account) - loss, 0)
    same(f"{default}'s accounts, in cents", shown, worked_out)


def charges(play, default, run):
    charged = play.ccp.fund.bookings[default].charges
    columns = {source: source for source in CONTRIBUTION} | {"assessments": "assessment"}
    shown = {
        (row["member"], source): cents_of(row[column])
        for row in run["members"]["results"]
        for source, column in columns.items()
    }
    shown["", "uncovered"] = cents_of(run["uncovered"])
    worked_out = Counter({key: v for key, v in charged.items() if key[0] or key[1] == "uncovered"})
    layers = zip(play.ccp.rules.layers, run["layers"]["results"], strict=True)
    for sources, row in layers:
        shown["layer", *sources] = cents_of(row["used"])
        worked_out["layer", *sources] = sum(v for key, v in charged.items() if key[1] in sources)
    same(f"the charges for {default}, in cents", shown, worked_out)
    play.reach(*(f"{source} used" for _, source in charged))


def statements(play, default, run):
    booking, shown, worked_out = play.ccp.fund.bookings[default], {}, Counter()
    for row in run["members"]["results"]:
        if any(payer == row["member"] for payer, _ in booking.charges):
            statement = play.desk.get(row["statement"]["url"])
            for figure in ("lost", "repaid_from_recoveries"):
                shown[row["member"], figure] = cents_of(statement[figure])
    for (payer, source), lost in booking.charges.items():
        if payer:
            worked_out[payer, "lost"] += lost
            worked_out[payer, "repaid_from_recoveries"] += lost - booking.outstanding[payer, source]
    same(f"the statements for {default}, in cents", shown, worked_out)


def penalties(play, default):
    shown, worked_out = Counter(), Counter()
    for row in play.desk.table(f"{play.urls[default]}auctions/", "fines_and_claims"):
        shown[play.code_of(row["member"]), row["kind"].lower()] += cents_of(row["amount"])
    for lot in default.lots:
        for member, (kind, amount) in auctions.penalties(lot).items():
            worked_out[member, kind] += amount
            play.reach(kind)
    same(f"the fines and claims for {default}, in cents", shown, worked_out)


def payments(play, default):
    shown = Counter()
    for row in play.desk.table(f"{play.urls[default]}afterwards/", "calls"):
        shown[row["member"]] += cents_of(row["paid"])
    worked_out = Counter()
    for each in play.payments:
        worked_out[each.member] += each.cents if each.default == default else 0
    same(f"what was paid for {default}, in cents", shown, worked_out)


def cash_items(play, default):
    listed = play.desk.table(f"{play.urls[default]}cash/", "entered_by_hand")
    shown = sum(cents_of(row["amount"]) for row in listed)
    entered = sum(amount for own, amount in play.cash_items.values() if own == default)
    same(f"the cash entered for {default}, in cents", {"all": shown}, {"all": entered})


def fund(play):
    own = play.ccp.fund
    listed = play.desk.table(f"{LIVE}fund/", "members")
    shown = {play.code_of(row["member"]): cents_of(row["in_the_fund"]) for row in listed}
    worked_out = {
        code: paid_in + own.replenished[code] - own.taken_from_fund(own.bookings, code)
        for code, paid_in in own.surviving().items()
        if code not in own.flat_on
    }
    same("what is in the fund, in cents", {code: shown[code] for code in worked_out}, worked_out)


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
        if play.payments:
            payments(play, default)
    survivors_positions(play)
    fund(play)
    assert not play.desk.answered_differently, play.desk.answered_differently[0]
