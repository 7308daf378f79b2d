"""One seed: the live case, the model beside it, and the record of what was done."""

from collections import Counter
from datetime import datetime, time, timedelta
from fractions import Fraction
from random import Random
from zoneinfo import ZoneInfo

from dmp.books.models import Book
from tests.accountant import world
from tests.accountant.desk import Desk
from tests.accountant.model.arithmetic import HOME, business_day
from tests.accountant.model.ccp import Ccp
from tests.accountant.model.rulebooks import RULEBOOKS
from tests.world import work_off


class NotNow(Exception):
    """The case offers nothing that this move could act on."""


class Play:
    def __init__(self, rulebook, seed, tokens, without=()):
        self.dice, self.without, self.rulebook = Random(seed), without, rulebook
        rules = RULEBOOKS[rulebook]
        self.now, self.zone, self.money = world.start(rules), ZoneInfo(rules.zone), rules.currencies
        self.moves, self.log, self.reached = 0, [], Counter()
        self.desk = Desk(tokens, self.note, None if "retry" in without else Random(seed))
        self.business = world.Business(self.dice, rules)
        self.ccp = Ccp(rules, self.today, [world.HOUSE, *world.CLIENTS])
        self.urls = {}  # of each default and round, and of each group and client of a default
        self.files = []  # of prices, which may be sent again
        self.requests = {}  # by approval: what the model hears if it is approved
        self.loaded, self.hedges, self.payments = set(), [], []
        self.cash_items, self.collateral_sales, self.recoveries = {}, {}, {}  # to reverse
        self.in_vain = Counter()  # by default and group: the follower's rounds without an award
        self.porting_ends, self.ready_to_port = None, {}

    def note(self, line, *reached):
        self.log.append(line)
        self.reach(*reached)

    def reach(self, *outcomes):
        self.reached.update(outcomes)

    def chance(self, probability):
        return self.dice.random() < probability

    def pick(self, options):
        if not (options := list(options)):
            raise NotNow
        return self.dice.choice(options)

    def number(self, least, most):
        return Fraction(self.dice.randint(int(least * 100), int(most * 100)), 100)

    def amount(self, least, most, currency=HOME):
        return self.money.rounded(self.number(least, most), currency)

    @property
    def today(self):
        return self.now.astimezone(self.zone).date()

    def next_business_day(self, hour):
        return datetime.combine(business_day(self.today, 1), time(hour), self.zone)

    def later(self, **span):
        return self.now + timedelta(**span)

    def wait_until(self, moment, **further):
        """Deadlines pass in the model by the same clock."""
        self.now = max(self.now, moment + timedelta(**further))
        self.ccp.today = self.today
        self.note(f"    it is {self.now.astimezone(self.zone):%a %d %b, %H:%M}")
        self.work_off()
        for default in self.ccp.defaults.values():
            for account in sorted(default.awaiting - set(self.ready_to_port)):
                if self.now >= self.porting_ends:
                    default.liquidate(account)
                    self.reach("client never ports")
            for round in default.rounds:
                if round.state == "open" and self.now >= round.terms["closes_at"]:
                    self.ccp.close_round(default, round)

    def work_off(self):
        work_off(Book.live())
        self.desk.pages.clear()

    def ask(self, url, effect, at_once=False, **fields):
        """Asks for approval. The second person may take a while to get to it."""
        request = self.desk.post(url, **fields)["url"]
        self.requests[request] = effect
        if at_once or self.desk.offered is not None or self.chance(0.85):
            self.approve(request)

    def approve(self, request):
        answer = self.desk.approve(request)
        self.requests.pop(request)(answer)

    def groups(self, closed=False):
        return [
            (default, group)
            for default in self.ccp.defaults.values()
            for group in default.groups
            if (group in default.closed) == closed
        ]

    def rounds(self, *states):
        return [
            (default, round)
            for default in self.ccp.defaults.values()
            for round in default.rounds
            if round.state in states
        ]

    def survivors(self, among=world.BIDDERS):
        return [code for code in among if code not in self.ccp.defaults]

    def code_of(self, member):
        """A page shows a member by its code, or by a name that starts with it."""
        return (member["text"] if isinstance(member, dict) else member)[:3].upper()
