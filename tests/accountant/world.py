"""A small CCP for each currency, and the business that one seed gives it."""

from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from dmp.books.models import Book
from tests.accountant.desk import LIVE, Desk
from tests.accountant.model.arithmetic import FOREIGN
from tests.accountant.model.market import Instrument
from tests.accountant.model.rulebooks import OWN_RESOURCES
from tests.world import add_user, rows, token_for

FIRST_DAY = date(2026, 3, 3)
MARKETS = {"USD": "XNYS", "GBP": "XLON", "JPY": "XJPX"}
DEFAULTER, SECOND_DEFAULTER, LEAVER = "XEN", "YEW", "DOG"
HEDGERS = ("ASH", "BAY", "COB")
BIDDERS = (*HEDGERS, SECOND_DEFAULTER)
MEMBERS = (*BIDDERS, LEAVER, DEFAULTER)
HOUSE, SECOND_HOUSE, CLIENTS = "XEN/HOUSE", "YEW/HOUSE", ("XEN/K", "XEN/O")

TAKES = {"PEQ01": "", "PFX01": "", "PFI01": "swap", "PNF01": "ndf", "PBN01": "bond"}
TAKES |= {"CASH": "equity"}
CLUSTERS = {"PFI01": "{home}", "PNF01": "{foreign}", "PBN01": "{home} core government"}

PER_HUNDRED = Fraction(1, 100)
FUTURE = Instrument("FUT 20301220", "future", "PEQ01", multiplier=10)
NEXT_FUTURE = Instrument("FUT 20310321", "future", "PEQ01", multiplier=10)
OPTION = Instrument("OPT 20301220 C 1000", "option", "PEQ01", multiplier=10)
FOREIGN_FUTURE = Instrument("FUSD 20301220", "future", "PFX01", FOREIGN, 100)
SWAPS = [Instrument(f"S{number}", "swap", "PFI01") for number in (1, 2, 3)]
STANDARD_SWAP = Instrument("H10", "swap", "PFI01")
NDFS = [Instrument(f"N{number}", "ndf", "PNF01", FOREIGN) for number in (1, 2, 3)]
BONDS = [
    Instrument(isin, "bond", "PBN01", multiplier=PER_HUNDRED)
    for isin in ("XS0000000017", "XS0000000025")
]
REPO_BOND = Instrument(
    "XS0000000033 R1", "bond", "PBN01", multiplier=PER_HUNDRED, priced_as="XS0000000033"
)
REPO = Instrument("REPO R1", "repo", "PBN01")
REPO_MATURITY = date(2026, 6, 1)
SHARE = Instrument("XS0000000041", "equity", "CASH")
MARGIN_PARAMETER = 8
HEDGES = {"PEQ01": [FUTURE, NEXT_FUTURE], "PFX01": [FOREIGN_FUTURE], "PFI01": [STANDARD_SWAP]}

# By kind: the first price, a usual day's move, and a usual position.
USUAL = {
    "future": (1000, 25, 4000),
    "option": (120, 12, 2000),
    "swap": (0, 1_000_000, 1),
    "ndf": (0, 800_000, 1),
    "bond": (100, 3, 30_000_000),
    "equity": (100, 5, 100_000),
}


def start(rules):
    return datetime.combine(FIRST_DAY, time(9), ZoneInfo(rules.zone)).astimezone(UTC)


def cluster(money, group):
    return CLUSTERS.get(group, "").format(**money._asdict())


def usual(instrument):
    special = {FOREIGN_FUTURE: (110, 3, 4000), STANDARD_SWAP: (0, 5000, 100)}
    return special.get(instrument) or USUAL[instrument.kind]


def listed_row(account, instrument, quantity):
    product, expiry, right, strike = [*instrument.code.split(), "", ""][:4]
    terms = {"expiry": date.fromisoformat(expiry), "call_put": right, "strike": strike}
    return {"account": account, "product": product, **terms, "quantity": quantity}


def swap_row(money, instrument):
    return {
        "internalTradeID": instrument.code,
        "tradeType": "NDF" if instrument.kind == "ndf" else "IRS",
        "currency": money.code(instrument.currency),
        "effectiveDate": "2026-01-05",
        "terminationDate": "2036-01-07",
        "payLegType": "fixedLeg",
        "payLegSpread": 2,
        "payNotional": 100_000_000,
        "rcvLegType": "floatingLeg",
        "rcvNotional": 100_000_000,
    }


def position_row(money, account, instrument, quantity, cash):
    """The kind of file that holds such a position, and its row."""
    held = {
        "account": account,
        "isin": instrument.quote,
        "currency": money.code(instrument.currency),
    }
    if instrument.kind in ("future", "option"):
        return "positions", listed_row(account, instrument, quantity)
    if instrument.kind in ("swap", "ndf"):
        return "swaps", {"account": account} | swap_row(money, instrument)
    if instrument.kind == "equity":
        deal = {"quantity": quantity, "price": cash / quantity}
        return "cash_market", held | deal | {"margin_parameter": MARGIN_PARAMETER}
    held["cluster"] = cluster(money, "PBN01")
    if instrument == REPO_BOND:
        role = "cash_taker" if quantity > 0 else "cash_provider"
        deal = {"nominal": abs(quantity), "cash": abs(cash), "maturity": REPO_MATURITY}
        return "repos", held | {"trade_id": "R1", "role": role} | deal
    return "bonds", held | {"nominal": quantity, "cash": "" if cash is None else cash}


def build(rules):
    """Sets the CCP up, loads the standing data, and gives each user's token."""
    Book.live()
    money, tokens = rules.currencies, {"manager": token_for(add_user("manager", "staff").username)}
    desk = Desk(tokens, lambda *note: None)
    if money.home in MARKETS:
        desk.post(f"{LIVE}set-up/currency/", currency=money.home)
        desk.post(f"{LIVE}set-up/time-zone/", time_zone=rules.zone)
        desk.post(f"{LIVE}set-up/calendar/", markets=[MARKETS[money.home]])
    tokens["approver"] = token_for(add_user("approver", "staff").username)
    for kind, content in standing_files(money).items():
        desk.upload(kind, content)
    return tokens | {
        code: token_for(add_user(code.lower(), firm=code).username) for code in BIDDERS
    }


def standing_files(money):
    hedges = [each.code for own in HEDGES.values() for each in own]
    recent = FIRST_DAY - timedelta(days=10)
    return {
        "groups": rows("code name holding_days takes", *((g, g, 3, TAKES[g]) for g in TAKES)),
        "members": rows(
            "code name type",
            *((code, f"{code.title()} Example", "general") for code in MEMBERS),
            ("KIT", "Kit Example Fund", "client"),
        ),
        "accounts": rows(
            "member code kind client",
            ("XEN", "K", "individual", "KIT"),
            ("XEN", "O", "omnibus", ""),
        ),
        "licences": rows("member group", *((code, g) for code in MEMBERS for g in TAKES)),
        "activity": rows(
            "member group cluster date transactions margin",
            *(
                (code, g, cluster(money, g), recent, 50, 50_000_000)
                for code in BIDDERS
                for g in TAKES
            ),
        ),
        "products": rows(
            "code group currency multiplier margining",
            ("FUT", "PEQ01", money.home, 10, "futures"),
            ("OPT", "PEQ01", money.home, 10, "premium"),
            ("FUSD", "PFX01", money.foreign, 100, "futures"),
        ),
        "positions": [listed_row("ASH/HOUSE", e, 0) for e in (FUTURE, NEXT_FUTURE, FOREIGN_FUTURE)],
        "standard_swaps": [swap_row(money, STANDARD_SWAP)],
        "hedge_instruments": rows("instrument cost", *((code, 10) for code in hedges)),
        "liquidity_surveys": rows("member instrument lots", *(("ASH", c, 9000) for c in hedges)),
        "hedging_opt_ins": rows(
            "member group agreement", *((code, g, "Signed") for code in HEDGERS for g in HEDGES)
        ),
    }


class Business:
    """One seed's positions, margins and money. Amounts are uneven, so that splits leave cents."""

    def __init__(self, dice, rules):
        self.dice, self.money = dice, rules.currencies
        often = ["PEQ01", "PEQ01", "PEQ01", "PBN01", *TAKES]
        self.groups = sorted(set(dice.choices(often, k=dice.choice([1, 2, 2, 3]))))
        self.accounts = [HOUSE, *(each for each in CLIENTS if dice.random() < 0.7), SECOND_HOUSE]
        self.positions = {}  # by account and instrument: the quantity, and any cash against it
        for group in self.groups:
            getattr(self, f"hold_{TAKES[group] or 'listed'}")(group)
        self.margins = defaultdict(dict)
        holding = {(account, each.group) for account, each in self.positions}
        holding |= {(f"{code}/HOUSE", g) for code in (*BIDDERS, DEFAULTER) for g in self.groups}
        for account, group in sorted(holding):
            self.margins[account][group] = self.amount(200_000, 2_000_000)
        self.contributions = {code: self.amount(200_000, 1_500_000) for code in MEMBERS}
        sources = (*OWN_RESOURCES, *rules.further_resources)
        self.own_resources = {source: self.amount(100_000, 600_000) for source in sources}
        most = dice.choice([300_000, 1_500_000, 12_000_000])
        self.collateral = {a: self.amount(100_000, most) for a in (HOUSE, *CLIENTS, SECOND_HOUSE)}
        self.foreign_cash = dice.choice([0, 400_000])

    def amount(self, least, most):
        return self.money.rounded(Fraction(self.dice.randint(least * 100, most * 100), 100))

    def size(self, instrument):
        """Most of a seed's positions lie the same way, so that one market move hurts them all."""
        lot = 100_000 if instrument.kind == "bond" else 1
        lots = usual(instrument)[2] // lot
        return self.dice.randint(lots // 4, lots * 2) * lot * self.dice.choice([1, 1, -1])

    def holders(self):
        return [each for each in self.accounts if each == HOUSE or self.dice.random() < 0.7]

    def hold_listed(self, group):
        instruments = [FOREIGN_FUTURE] if group == "PFX01" else [FUTURE, OPTION]
        for each in instruments[: self.dice.randint(1, 2)]:
            held = {account: self.size(each) for account in self.holders()}
            net = sum(held.values())
            held |= {"ASH/HOUSE": -(net * 3 // 5), "BAY/HOUSE": net * 3 // 5 - net}
            self.positions |= {(account, each): (size, None) for account, size in held.items()}

    def hold_swap(self, group):
        trades = SWAPS if group == "PFI01" else NDFS
        owners = [HOUSE, self.dice.choice(self.accounts), SECOND_HOUSE]
        self.positions |= dict.fromkeys(zip(owners, trades, strict=True), (1, None))

    hold_ndf = hold_swap

    def hold_bond(self, group):
        for each in BONDS[: self.dice.randint(1, 2)]:
            for account in self.holders():
                size = self.size(each)
                cash = self.dice.choice([None, size * Fraction(self.dice.randint(97, 103), 100)])
                self.positions[account, each] = size, cash
        if self.dice.random() < 0.5:
            size = self.size(REPO_BOND)
            self.positions[HOUSE, REPO_BOND] = size, size * Fraction(99, 100)

    def hold_equity(self, group):
        for account in self.holders():
            size = self.size(SHARE)
            self.positions[account, SHARE] = size, size * self.amount(97, 103)
