"""What may happen next in a default. A move that cannot be made now raises `NotNow`."""

from fractions import Fraction

from tests.accountant import checks, follower, world
from tests.accountant.desk import LIVE, Refusal, links_in
from tests.accountant.model.arithmetic import HOME, business_day, sign
from tests.accountant.model.ccp import LISTED_FORMATS
from tests.accountant.model.rulebooks import ASSESSMENTS, CONTRIBUTION
from tests.accountant.play import NotNow
from tests.accountant.steps import auctions, cases, files, money, trades

WEIGHTS = {}
ONLY_IF_MODELLED = {"contested_auction", "steer_loss", "call_replenishment"}
MOST_DRAWS = 200
LAST_DAY = business_day(world.FIRST_DAY, 12)


def move(weight):
    def register(function):
        WEIGHTS[function] = weight
        return function

    return register


def require(condition):
    if not condition:
        raise NotNow


def any_default(play):
    return play.pick(play.ccp.defaults.values())


def waiting_client(play, among=None):
    default = play.ccp.defaults[world.DEFAULTER]
    return default, play.pick(sorted(default.awaiting if among is None else among))


def open_position(play, wanted=lambda instrument, size: instrument.kind != "repo"):
    return play.pick(
        (default, each, size)
        for default, group in play.groups()
        for each, size in default.open_book(group).items()
        if wanted(each, size)
    )


@move(4)
def next_day(play):
    require(play.today < LAST_DAY and not (play.rounds("open", "closed") and play.chance(0.7)))
    play.wait_until(play.next_business_day(play.pick([9, 9, 14])))
    if play.chance(0.8):
        todays_prices(play)


@move(2)
def todays_prices(play):
    files.send_prices(play, [play.today])
    if play.chance(0.5):
        files.send_rates(play, [play.today])


@move(2)
def crash(play):
    files.send_prices(play, [play.today], severity=8)


@move(1)
def partial_prices(play):
    day = business_day(play.today, -play.pick([0, 0, 1]))
    files.send_prices(play, [day], lambda instrument, day: play.chance(0.5))


@move(1)
def stale_prices(play):
    files.send_quotes(play, play.pick(play.files))


@move(2)
def positions_again(play):
    """The file from before the default, whole or in part, whatever has been traded since."""
    share = play.pick([0.5, 1])
    files.send_positions(play, [key for key in sorted(play.loaded) if play.chance(share)])
    checks.survivors_positions(play)


@move(3)
def late_positions(play):
    key = play.pick(sorted(play.business.positions.keys() - play.loaded))
    require(key not in play.ccp.positions())
    files.send_positions(play, [key])


@move(1)
def contributions_again(play):
    files.send_contributions(play)


@move(4)
def find_replacement(play):
    default, account = waiting_client(play)
    require(account not in play.ready_to_port)
    cases.find_replacement(play, default, account)
    if play.chance(0.4):
        cases.port(play, default, account)


@move(2)
def port(play):
    cases.port(play, *waiting_client(play, play.ready_to_port))


@move(2)
def terminate(play):
    cases.terminate(play, *waiting_client(play))


@move(2)
def extend_porting(play):
    default, _ = waiting_client(play)
    until = play.next_business_day(16)
    play.desk.post(f"{play.urls[default]}porting/extend/", until=until, reason="A large client")
    play.porting_ends = until


@move(6)
def sell(play):
    default, instrument, size = open_position(play)
    if abs(size) > 1 and play.chance(0.7):
        size = sign(size) * play.dice.randint(1, int(abs(size)))
    move = world.usual(instrument)[1]
    trades.sell(play, default, instrument, size, play.number(-move / 10, move / 4))


@move(5)
def replace_repo(play):
    default, _, _ = open_position(play, lambda instrument, size: instrument == world.REPO)
    trades.replace_repo(play, default)


@move(15)
def cash_settle(play):
    default, _, _ = open_position(play, lambda each, size: each == world.SHARE and size < 0)
    if play.chance(0.7):
        round = auctions.request_quotes(play, default, world.SHARE)
        auctions.open_round(play, round)
        play.wait_until(round.terms["closes_at"], seconds=1)
        auctions.set_aside(play, default, round)
    trades.cash_settle(play, default)


@move(2)
def add_expense(play):
    trades.add_expense(play, *play.pick(play.groups() + play.groups(closed=True)))


@move(8)
def hedge(play):
    if not play.hedges or play.chance(0.5):
        default, group = play.pick(play.groups())
        play.hedges.append((default, *trades.propose_hedge(play, default, group)))
        if play.chance(0.2):
            return
    proposed = play.hedges.pop()
    if play.chance(0.35):
        trades.execute_hedge(play, *proposed)
    else:
        carry_on(play, proposed[0], auctions.auction_hedge(play, *proposed))


@move(9)
def auction(play):
    default, instrument, _ = open_position(play)
    carry_on(play, default, auctions.set_up(play, default, instrument.group))


@move(9)
def contested_auction(play, groups=None):
    """Most firms bid and the result stands, so that they end in different classes."""
    default, group = play.pick(groups or play.groups())
    round = auctions.set_up(play, default, group)
    auctions.open_round(play, round, at_once=True)
    auctions.contest(play, round)
    play.wait_until(round.terms["closes_at"], seconds=1)
    auctions.award(play, default, round, at_once=True)


@move(2)
def request_quotes(play):
    default, instrument, size = open_position(play)
    if instrument.kind == "bond" and size < 0 and "buy_in" not in play.without:
        round = auctions.request_quotes(play, default, instrument, "buy-in/")
        play.reach("buy-in")
    else:
        invited = play.pick([world.HEDGERS, world.HEDGERS[:1]])
        round = auctions.request_quotes(play, default, instrument, invited=invited)
    carry_on(play, default, round)


def carry_on(play, default, round):
    """An auction mostly runs straight on, and is sometimes left while other things happen."""
    while round.state in STAGES and play.chance(0.85):
        before = round.state
        STAGES[round.state](play, default, round)
        if round.state == before:
            break


def from_draft(play, default, round):
    (auctions.cancel if play.chance(0.05) else auctions.open_round)(play, round)


def from_open(play, default, round):
    if play.chance(0.05):
        return auctions.cancel(play, round)
    turnout, depth = play.pick([(0, 0), (0.5, 0.2), (0.7, 0.2), (0.8, 0.7), (1, 1)])
    auctions.collect_bids(play, round, turnout, depth)
    if play.chance(0.1):
        auctions.extend(play, round)
    if round.lines and play.chance(0.15):
        member = play.pick(play.survivors(line.by for line in round.lines))
        auctions.withdraw(play, round, member, auctions.invitations(play, round)[member])
    if play.chance(0.9):
        play.wait_until(round.terms["closes_at"], seconds=1)


def from_closed(play, default, round):
    if play.chance(0.08):
        play.wait_until(play.later(hours=3))
    if round.sold and play.chance(0.75):
        auctions.award(play, default, round)
    else:
        auctions.set_aside(play, default, round, again=play.chance(0.4), was_down=play.chance(0.15))


STAGES = {"draft": from_draft, "open": from_open, "closed": from_closed}


@move(14)
def go_on_with_auction(play):
    default, round = play.pick(play.rounds(*STAGES))
    STAGES[round.state](play, default, round)
    carry_on(play, default, round)


def left_unsold(play, *states, formats=("two_way",)):
    return play.pick(
        (default, round)
        for default, round in play.rounds("awarded", "failed", *states)
        if round.format in formats and round.unsold and round.group not in default.closed
        if not world.TAKES[round.group]
    )


@move(14)
def take_up(play):
    auctions.take_up(play, *left_unsold(play))


@move(6)
def residual_loss(play):
    auctions.enter_residual_loss(play, left_unsold(play)[1])


@move(8)
def tear_up(play):
    default, round = left_unsold(play, "rejected", formats=LISTED_FORMATS)
    trades.tear_up(play, default, round.group)
    if play.chance(0.3):
        positions_again(play)


@move(6)
def reverse_trade(play):
    """Each kind is as likely as another. In a closed group only an expense can be reversed."""
    default = any_default(play)
    standing = [t for t in default.trades if t.group not in default.closed or not t.legs]
    kind = play.pick(sorted({trade.kind for trade in standing}))
    trade = play.pick(each for each in standing if each.kind == kind)
    trades.reverse(play, default, trade)


@move(2)
def close_early(play):
    """A group is liquidated and closed out, while the rest of the case waits."""
    default, group = play.pick(play.groups())
    follower.liquidate(play, default, play.urls[default, group])


@move(8)
def reopen(play):
    default, group = play.pick(play.groups(closed=True))
    require(default not in play.ccp.fund.bookings and not play.reached["invoiced"])
    url = f"{play.urls[default, group]}reopen/"

    def reopened(answer):
        default.reopen(group)
        play.reach("group reopened")

    play.ask(url, reopened, reason="A trade is wrong")


@move(1)
def sell_collateral(play):
    require(cases.unsold_foreign_cash(play))
    cases.sell_collateral(play, play.ccp.defaults[world.DEFAULTER], Fraction(1, 3))


@move(1)
def reverse_collateral_sale(play):
    cases.reverse_collateral_sale(play, play.pick(play.collateral_sales))


@move(1)
def add_cash_item(play):
    money.add_cash_item(play, any_default(play))


@move(3)
def reverse_cash_item(play):
    money.reverse_cash_item(play, play.pick(play.cash_items))


@move(2)
def reverse_recovery(play):
    money.reverse_recovery(play, play.pick(play.recoveries))


@move(5)
def call_assessments(play):
    """In advance, which must change nobody's charge."""
    url = f"{play.urls[play.pick(play.ccp.fund.bookings)]}assessments/"
    play.ask(url, lambda answer: None, amount=play.amount(1, 500_000))


@move(4)
def call_replenishment(play):
    play.ask(f"{play.urls[play.pick(play.ccp.fund.bookings)]}replenishment/", lambda answer: None)


@move(3)
def steer_loss(play, default=None, among=None):
    """An expense makes the loss end inside a layer of the survivors, where its sharing shows."""
    fund = play.ccp.fund
    default = default or play.pick(fund.bookings)
    before, layers = 0, []
    for sources, size in fund.bookings[default].layer_sizes(fund.rules).items():
        if size and sources[0] in (among or (*CONTRIBUTION, *ASSESSMENTS)):
            layers.append((before, before + size))
        before += size
    target, group = play.dice.randint(*play.pick(layers)), play.pick(default.groups)
    trades.spend(play, default, group, expense_for(play, default, group, target))
    money.book(play, default, at_once=True)


def expense_for(play, default, group, target):
    """Clients' collateral takes a part of it, so the model tries until it is near enough."""
    amount = 0
    for _ in range(12):
        play.ccp.expense(default, group, amount, HOME)
        amount += play.money.major(target - default.waterfall_losses().total())
        default.reverse(default.trades[-1])
    return amount


@move(6)
def reverse_call(play):
    page = money.afterwards(play, play.pick(play.ccp.fund.bookings))
    url = play.pick(url for url in links_in(page["calls"]) if url.endswith("/reverse/"))
    play.ask(url, lambda answer: play.reach("call reversed"), reason="Called too soon")


@move(1)
def leave(play):
    """In time to be released, where the rulebook releases a leaver."""
    fund = play.ccp.fund
    require(not fund.flat_on)
    require(play.today <= business_day(world.FIRST_DAY, play.ccp.rules.leaver_days))
    listed = play.desk.table(f"{LIVE}fund/", "members")
    [link] = [row["member"] for row in listed if play.code_of(row["member"]) == world.LEAVER]
    firm = link["url"].removesuffix("liability/")
    play.desk.post(f"{firm}resign/")
    play.desk.post(f"{firm}flat/", flat_on=play.today)
    fund.flat_on[world.LEAVER] = play.today


@move(2)
def second_default(play):
    require(world.SECOND_DEFAULTER not in play.ccp.defaults)
    cases.declare(play, world.SECOND_DEFAULTER)


@move(5)
def recover(play):
    money.recover(play, play.pick(play.ccp.fund.bookings))


@move(14)
def pay_call(play):
    default = play.pick(play.ccp.fund.bookings)
    call = play.pick(money.calls_owed(money.afterwards(play, default)))
    money.pay(play, default, *call, share=play.pick([1, Fraction(1, 3)]))


@move(12)
def reverse_payment(play):
    money.reverse_payment(play, play.pick(play.payments))


@move(1)
def retry(play):
    """A request from some time ago arrives again."""
    play.desk.send_again(*play.pick(play.desk.keyed[-3:]))


@move(4)
def approve(play):
    play.approve(play.pick(play.requests))


@move(5)
def follow_one_step(play):
    default = any_default(play)
    follower.take(play, default, play.pick(follower.steps_of(play, default, chores=True)))


@move(2)
def compare_estimate(play):
    checks.group(play, *play.pick(play.groups()))


def attempt(play, chosen, *arguments):
    """A refusal is a move too: the model hears nothing of it, so it must change nothing."""
    if chosen.__name__ in play.without:
        return False
    start = len(play.log)
    play.note(f"  {chosen.__name__.replace('_', ' ')}")
    try:
        chosen(play, *arguments)
    except NotNow:
        if len(play.log) == start + 1:
            play.log.pop()
            return False
    except Refusal:
        play.reach("refusal")
    else:
        play.reach(chosen.__name__)
    return True


def make_move(play):
    without = {*play.without, *(() if play.ccp.rules.is_modelled else ONLY_IF_MODELLED)}
    weights = {each: n for each, n in WEIGHTS.items() if each.__name__ not in without}
    for _ in range(MOST_DRAWS):
        [chosen] = play.dice.choices(list(weights), list(weights.values()))
        if attempt(play, chosen):
            return
