"""A defaulter in the fictional market, whose book stands the wrong way round to the shock."""

from collections.abc import Callable
from functools import partial

from dmp.cases.models import Position
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.core.prorata import pro_rata
from drills.rules import market
from drills.rules.books import COVERED_MOVE as COVERED_MOVE
from drills.rules.books import swap_book
from drills.world import markets
from drills.world.defaulting_firm import DefaultingFirm
from drills.world.feed import feed, fictional_isin
from drills.world.firms import collateral_rows

SURVIVORS_WITH_SWAPS = 8
# Contracts at size 1, by kind of risk: the near and the far future, puts and calls.
EQUITY_BOOKS = {
    "directional": (20_000, 6000, -5000, -4000),
    "spreads": (20_000, -16_000, -2000, -2000),
    "options": (4000, 0, -30_000, -24_000),
}
# Roughly each portfolio's margin at size 1, in euros. `plan.margin` is shared out by it.
USUAL_MARGINS = {
    "equity": 130e6,
    "fx": 12e6,
    "swaps": 55e6,
    "bonds": 3e6,
    "repo": 1e6,
    "cash": 4e5,
}


class Defaulter(DefaultingFirm):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.contracts = markets.contracts(self.home)
        own_swaps = f"swaps {self.home.currency}"
        named = (own_swaps if each == "swaps" else each for each in self.plan.portfolios)
        self.portfolios = list(dict.fromkeys(named))
        self.size = float(self.plan.size)
        if self.plan.margin and self.portfolios:
            usual = sum(USUAL_MARGINS[kind] for kind in {p.split()[0] for p in self.portfolios})
            self.size = float(self.plan.margin) / usual / self.home.scale

    def hold(self) -> None:
        builders: dict[str, Callable[[], None]] = {
            "equity": self.equity,
            "fx": self.fx,
            **{f"swaps {code}": partial(self.swaps, code) for code in self.home.curves},
            "bonds": self.bonds,
            "repo": self.repo,
            "cash market": self.cash_market,
        }
        for portfolio in self.portfolios:
            builders[portfolio]()

    def hold_for_client(self, account: str) -> None:
        self.listed(account, "PEQ01", {self.contracts.near: self.wrong_way("EQUITY") * 1500})

    def pledged(self, account: str, worth: float) -> list[Json]:
        return collateral_rows(account, worth, self.home)

    def wrong_way(self, factor: str) -> int:
        """The sign of a position that gains when the factor rises, if it is to lose in the
        shock."""
        return -1 if market.move_of(factor, self.moves, self.home.currency) > 0 else 1

    def listed(self, account: str, group: str, held: dict[markets.Contract, float]) -> None:
        """Survivors hold the other side, so that the CCP's book is matched."""
        holders = (
            self.book.members.active().filter(licences__group__code=group).exclude(code=self.code)
        )
        accounts = [member.trading_account() for member in holders[:12]]
        stored = Position.objects.filter(account__in=accounts, instrument__group__code=group)
        columns = ("account__label", "instrument__code", "quantity")
        before = {(label, code): held for label, code, held in stored.values_list(*columns)}
        rows = []
        for contract, size in held.items():
            quantity = round(size * self.size) + self.dice.randint(1, 40)
            rows.append(contract.row(self.start, account, quantity))
            self.margins[account, group, ""] += (
                abs(quantity * contract.risk) * COVERED_MOVE[contract.factor]
            )
            shares = pro_rata(-quantity, {each.label: self.dice.randint(1, 9) for each in accounts})
            code = contract.code(self.start)
            rows += [
                contract.row(self.start, label, share + before.get((label, code), 0))
                for label, share in shares.items()
            ]
        # A set-up that starts again must not give the survivors their side twice.
        own = Position.objects.filter(account__member__book=self.book, account__label=account)
        if not own.filter(instrument__group__code=group).exists():
            feed(self.book, "positions", rows)

    def equity(self) -> None:
        """It has sold options on both sides, and more of those that the shock hurts."""
        sign, (near, far, put, _) = self.wrong_way("EQUITY"), self.contracts
        first, second, hurt, spared = EQUITY_BOOKS[self.plan.risk]
        options = (put, markets.index_call(self.home))[::sign]
        held = {near: sign * first, far: sign * second, options[0]: hurt, options[1]: spared}
        self.listed(self.house, "PEQ01", {each: size for each, size in held.items() if size})

    def fx(self) -> None:
        future = self.contracts.fx
        self.listed(self.house, "PFX01", {future: self.wrong_way(future.factor) * 4000})

    def swaps(self, currency: str) -> None:
        count = self.plan.swaps // sum(each.startswith("swaps") for each in self.portfolios)
        typical = 9e9 * market.scale_of(currency) * self.size / max(count, 1)
        others = self.book.members.active().filter(licences__group__code="PFI01")
        accounts = [self.house] * count
        accounts += [member.trading_account().label for member in others[:SURVIVORS_WITH_SWAPS]]
        lean = -self.wrong_way(f"{currency} 10Y")
        curves = market.traded_curves(currency)
        trades = swap_book(len(accounts), lean * typical, curves, self.plan.risk, self.dice)
        self.book_swaps("PFI01", currency, accounts, trades, self.home.fx_rates.get(currency, 1))

    def _quote_bond(self, code: str, years: int, nominal: float) -> None:
        whole = market.rate_risk(self.home.currency, years, 1e8, self.home)
        risk = {factor: value / 1e8 for factor, value in whole.items()}
        markets.quote(self.book, self.eve, {code: (100.5, risk)})
        self.margins[self.house, "PBN01", ""] += (
            abs(sum(risk.values())) * nominal * COVERED_MOVE["rates"]
        )

    def bonds(self) -> None:
        for years in (5, 10):
            isin = fictional_isin(f"{self.code[:6]}B{years}")
            nominal = round(1.5e8 * self.home.scale * self.size, -3)
            held = {
                "isin": isin,
                "currency": self.home.currency,
                "cluster": markets.bond_cluster(self.home),
                "nominal": nominal,
            }
            feed(self.book, "bonds", [{"account": self.house, **held}])
            self._quote_bond(isin, years, nominal)

    def repo(self) -> None:
        isin = fictional_isin(f"{self.code[:6]}R")
        nominal = round(1e8 * self.home.scale * self.size, -3)
        id = f"{self.code}-R1"
        terms = {
            "trade_id": id,
            "role": "cash_taker",
            "isin": isin,
            "currency": self.home.currency,
            "nominal": nominal,
            "cash": nominal,
        }
        feed(
            self.book,
            "repos",
            [{"account": self.house, **terms, "maturity": add_months(self.book.today(), 1)}],
        )
        self._quote_bond(f"{isin} {id}", 7, nominal)

    def cash_market(self) -> None:
        isin = fictional_isin(f"{self.code[:6]}S")
        quantity = round(50_000 * self.home.scale * self.size) + 1
        short = {
            "isin": isin,
            "currency": self.home.currency,
            "quantity": -quantity,
            "price": 100,
            "margin_parameter": 8,
        }
        feed(self.book, "cash_market", [{"account": self.house, **short}])
        markets.quote(self.book, self.eve, {isin: (100, {"EQUITY": 1})})
        self.margins[self.house, "CASH", ""] += quantity * 8
