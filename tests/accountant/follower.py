"""A manager who does only what "what to do next" says, by the buttons that it leads to."""

import re
from contextlib import suppress
from functools import partial

from tests.accountant import world
from tests.accountant.desk import API, Refusal, links_in
from tests.accountant.play import NotNow
from tests.accountant.steps import auctions, cases, files, money, trades

MOST_VISITS, MOST_ROUNDS_IN_VAIN = 40, 6
HANDLERS = {}
# Steps that follow a booking and change no charge, so a case is done without them.
CHORES = re.compile(
    r"/(afterwards|estate|refund|payouts)/|/porting/\d+/|/cases/\d+/auctions/|/residual-loss/"
)


def handles(pattern):
    return lambda handler: HANDLERS.setdefault(re.compile(API + pattern), handler)


def first_that_works(*ways):
    refusals = []
    for way in ways:
        try:
            return way()
        except (Refusal, NotNow) as refusal:
            refusals.append(str(refusal))
    raise Refusal(" ".join(dict.fromkeys(refusals)))


def all_that_work(*ways):
    refusals = []
    for way in ways:
        try:
            way()
        except (Refusal, NotNow) as refusal:
            refusals.append(str(refusal))
    if len(refusals) == len(ways):
        raise Refusal(" ".join(dict.fromkeys(refusals)))


def subject(play, url):
    """What the model calls the group, client or round of this address."""
    return next(key for key, own in play.urls.items() if url.startswith(own))


@handles(r"/approvals/[\w-]+/")
def decide(play, default, url):
    def reject():
        play.desk.post(f"{url}reject/", "approver", reason="Out of date")
        del play.requests[url]

    first_that_works(partial(play.approve, url), reject)


@handles(r"/cases/\d+/porting/")
def port_or_terminate(play, default, url):
    def settle(account):
        play.desk.get(play.urls[default, account])
        first_that_works(*(partial(way, play, default, account) for way in ways))

    ways = (cases.port, cases.terminate)
    play.desk.get(url)
    all_that_work(*(partial(settle, account) for account in sorted(default.awaiting)))


@handles(r"/cases/\d+/positions/(close-empty/)?")
def close_empty_groups(play, default, url):
    play.desk.post(f"{play.urls[default]}positions/close-empty/")
    for row in play.desk.table(play.urls[default], "groups"):
        if row["closed_out"] and row["group"]["text"] not in default.closed:
            default.close(row["group"]["text"])


@handles(r"/portfolios/\d+/((buy-in|auctions|sales|repo|quotes|cash-settle|prices|close)/)?")
def liquidate(play, default, url):
    """Goes on for as long as the pages that follow offer a way."""
    _, group = subject(play, url)
    close_some(play, default, group)
    with suppress(Refusal, NotNow):
        for _ in range(3):
            close_some(play, default, group)


def close_some(play, default, group):
    if group in default.closed:
        raise NotNow
    book = default.open_book(group)
    ways = [partial(files.send_missing_prices, play)]
    ways += [partial(trades.replace_repo, play, default)] * (world.REPO in book)
    book.pop(world.REPO, None)
    sales = [partial(trades.sell, play, default, each, size, 0) for each, size in book.items()]
    ways += [partial(all_that_work, *sales)]
    ways += [partial(trades.cash_settle, play, default)] * (book.get(world.SHARE, 0) < 0)
    ways += [partial(auctions.set_up, play, default, group)] * bool(book)
    for each, size in book.items():
        if each.kind == "equity" or (each.kind == "bond" and size < 0):
            routes = ("buy-in/", "quotes/") if each.kind == "bond" else ("quotes/",)
            ask = partial(auctions.request_quotes, play, default, each)
            ways += [partial(ask, route) for route in routes]
            ways += [partial(ask, invited=play.survivors())]
    if drafted := first_that_works(*ways, partial(cases.close, play, default, group)):
        run_auction(play, default, play.urls[drafted])


@handles(r"/portfolios/\d+/tear-up/")
def tear_up(play, default, url):
    trades.tear_up(play, *subject(play, url))


@handles(r"/portfolios/\d+/(cash-settlement|hedges|allocation)/|/api/v1/hedges/\d+/")
def try_again(play, default, url):
    """These steps say "try again, or" take a last resort. The group's own step tries again."""
    raise NotNow


@handles(r"/cases/\d+/(batches|close-groups)/")
def together(play, default, url):
    """Shortcuts for what each group's own step does."""
    raise NotNow


@handles(r"/auctions/[\w-]+/")
def run_auction(play, default, url):
    round = subject(play, url)
    if round.state == "draft":
        ways = (auctions.open_round, auctions.cancel)
        first_that_works(*(partial(way, play, round) for way in ways))
    if round.state == "open":
        if not round.lines:
            auctions.bid_for_everything(play, round)
        play.wait_until(round.terms["closes_at"], seconds=1)
    if round.state == "closed":
        try:
            auctions.award(play, default, round)
        except Refusal as refusal:
            auctions.set_aside(play, default, round)
            play.in_vain[default, round.group] += 1
            in_vain = play.in_vain[default, round.group]
            assert in_vain < MOST_ROUNDS_IN_VAIN, (
                f"A dead end: {default.open_book(round.group)} stays open, though firms bid for "
                f"it {in_vain} times. {refusal}"
            )


@handles(r"/auctions/[\w-]+/residual-loss/")
def enter_residual_loss(play, default, url):
    auctions.enter_residual_loss(play, subject(play, url))


@handles(r"/cases/\d+/collateral/")
def sell_collateral(play, default, url):
    cases.sell_collateral(play, default, share=1)


@handles(r"/cases/\d+/waterfall/")
def book_waterfall(play, default, url):
    if default.member == world.DEFAULTER and cases.unsold_foreign_cash(play):
        raise Refusal("The collateral is to be sold first.")
    money.book(play, default)


@handles(r"/cases/\d+/auctions/")
def invoice(play, default, url):
    buttons = links_in(play.desk.get(url).get("actions", []))
    play.desk.post(play.pick(each for each in buttons if each.endswith("/invoices/")))
    play.reach("invoiced")


@handles(r"/porting/\d+/")
def return_surplus(play, default, url):
    play.desk.post(f"{url}surplus/")
    play.reach("surplus returned")


@handles(r"/cases/\d+/estate/")
def pay_estate(play, default, url):
    play.ask(f"{url}payments/", lambda answer: play.reach("estate paid"))


@handles(r"/cases/\d+/payouts/")
def set_off(play, default, url):
    play.ask(url, lambda answer: play.ccp.fund.set_off(default))


@handles(r"/firms/\d+/refund/")
def refund_leaver(play, default, url):
    """Once it has paid its calls, so that nothing stays blocked."""
    for each in play.ccp.fund.bookings:
        owed = money.calls_owed(money.afterwards(play, each))
        if any(call["member"] == world.LEAVER for call, _ in owed):
            raise NotNow
    play.ask(url, lambda answer: play.ccp.fund.refund(world.LEAVER))


@handles(r"/cases/\d+/afterwards/")
def collect(play, default, url):
    page = money.afterwards(play, default)
    calls, invoices = money.calls_owed(page), money.invoices_owed(page)
    for each in calls:
        money.pay(play, default, *each)
    if not calls:
        first_that_works(
            *(partial(money.collect, play, default, *each) for each in invoices),
            partial(money.return_unused_assessments, play, default),
            partial(play.ask, f"{play.urls[default]}replenishment/", lambda answer: None),
        )


def steps_of(play, default, chores):
    steps = [row["step"] for row in play.desk.table(play.urls[default], "what_to_do_next")]
    return [step for step in steps if chores or not CHORES.search(step["url"])]


def take(play, default, step):
    url = step["url"].partition("?")[0]
    handler = next((own for pattern, own in HANDLERS.items() if pattern.fullmatch(url)), None)
    assert handler, f"The follower does not know the step {step}."
    play.note(f"  next for {default}: {step['text']}")
    with play.desk.starting_from(url):
        handler(play, default, url)


def take_all(play, default, steps):
    """In any order. One may be out of date by its turn, and is then refused."""
    play.dice.shuffle(steps)
    all_that_work(*(partial(take, play, default, step) for step in steps))


def follow_to_the_end(play, chores=False):
    """A case may have to wait for another, so it is a dead end only if none can go on."""
    defaults = list(play.ccp.defaults.values())
    play.dice.shuffle(defaults)
    for _ in range(MOST_VISITS):
        stuck = []
        for default in defaults:
            if steps := steps_of(play, default, chores):
                try:
                    take_all(play, default, steps)
                    defaults = [default, *(each for each in defaults if each != default)]
                    break
                except Refusal as refusal:
                    stuck.append(f"{[step['text'] for step in steps]}: {refusal}")
        else:
            assert not stuck, f"A dead end. {' '.join(stuck)}"
            unbooked = set(defaults) - set(play.ccp.fund.bookings)
            assert not unbooked, f"Nothing is left to do, but {unbooked} is not booked."
            return
    left = [step["text"] for step in steps]
    raise AssertionError(f"A dead end: {MOST_VISITS} visits later, the steps are still {left}.")
