"""A fictional defaulter, with a synthetic book that stands the wrong way round to the shock."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from random import Random

from dmp.books.models import Book
from dmp.cases.models import Position
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.core.funds import MAIN
from dmp.core.prorata import pro_rata
from drills.rules import market
from drills.rules.scenario import Default
from drills.world import markets
from drills.world.feed import feed, fictional_isin
from drills.world.firms import collateral_rows, contribution

SURVIVORS_WITH_SWAPS = 8
# Margin, as the move that it would cover: percent for prices, basis points for rates.
COVERED_MOVE = {"EQUITY": 9, "FX USD": 3, "FX EUR": 3, "rates": 16}


@dataclass
class Defaulter:
    book: Book
    plan: Default
    start: date
    moves: dict[str, float]
    dice: Random
    margins: dict[tuple[str, str, str], float] = field(default_factory=lambda: defaultdict(float))

    def __post_init__(self) -> None:
        self.code = self.plan.name
        self.size = float(self.plan.size)
        self.house = f"{self.plan.name}/HOUSE"
        self.home = markets.home_of(self.book)
        self.contracts = markets.contracts(self.home)
        self.eve = self.home.calendar.add(self.book.today(), -1)
        own_swaps = f"swaps {self.home.currency}"
        named = (own_swaps if each == "swaps" else each for each in self.plan.portfolios)
        self.portfolios = list(dict.fromkeys(named))

    def create(self) -> None:
        feed(
            self.book,
            "members",
            [
                {
                    "code": self.code,
                    "name": f"{self.code.title()} Example Capital",
                    "type": "general",
                }
            ],
        )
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
        self.clients()
        rows = [
            {"account": a, "group": g, "cluster": c, "amount": round(m, -3)}
            for (a, g, c), m in self.margins.items()
        ]
        feed(self.book, "margins", rows)
        totals: dict[str, float] = defaultdict(float)
        for (account, _, _), margin in self.margins.items():
            totals[account] += margin
        feed(
            self.book,
            "collateral",
            (
                row
                for account, m in totals.items()
                for row in collateral_rows(account, m * 1.05, self.home)
            ),
        )
        feed(self.book, "contributions", self.contributions())

    def contributions(self) -> list[Json]:
        """To each fund in whose groups it has margin."""
        funds = dict(self.book.groups.values_list("code", "fund"))
        margins: dict[str, float] = defaultdict(float)
        for (_, group, _), margin in self.margins.items():
            margins[funds[group]] += margin
        return [
            {"member": self.code, "fund": fund, "amount": contribution(margin, self.home)}
            for fund, margin in (margins or {MAIN: 0}).items()
        ]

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
        rows = []
        for contract, size in held.items():
            quantity = round(size * self.size) + self.dice.randint(1, 40)
            rows.append(contract.row(self.start, account, quantity))
            self.margins[account, group, ""] += (
                abs(quantity * contract.risk) * COVERED_MOVE[contract.factor]
            )
            shares = pro_rata(-quantity, {each.label: self.dice.randint(1, 9) for each in accounts})
            for each in accounts:
                before = each.positions.filter(instrument__code=contract.code(self.start)).first()
                rows.append(
                    contract.row(
                        self.start,
                        each.label,
                        shares[each.label] + (before.quantity if before else 0),
                    )
                )
        # A set-up that starts again must not give the survivors their side twice.
        own = Position.objects.filter(account__member__book=self.book, account__label=account)
        if not own.filter(instrument__group__code=group).exists():
            feed(self.book, "positions", rows)

    def equity(self) -> None:
        sign, (near, far, put, _) = self.wrong_way("EQUITY"), self.contracts
        self.listed(
            self.house, "PEQ01", {near: sign * 20_000, far: sign * 6000, put: -sign * 12_000}
        )

    def fx(self) -> None:
        future = self.contracts.fx
        self.listed(self.house, "PFX01", {future: self.wrong_way(future.factor) * 4000})

    def clients(self) -> None:
        for number, _ in enumerate(self.plan.clients, start=1):
            code = f"{self.code}-CLIENT{number}"
            feed(
                self.book,
                "members",
                [{"code": code, "name": f"Example Pension Fund {number}", "type": "client"}],
            )
            feed(
                self.book,
                "accounts",
                [{"member": self.code, "code": f"C{number}", "kind": "individual", "client": code}],
            )
            self.listed(
                f"{self.code}/C{number}",
                "PEQ01",
                {self.contracts.near: self.wrong_way("EQUITY") * 1500},
            )

    def swaps(self, currency: str) -> None:
        count = self.plan.swaps // sum(each.startswith("swaps") for each in self.portfolios)
        typical = 12e9 * market.scale_of(currency) * self.size / count
        lean = -self.wrong_way(f"{currency} 10Y")
        others = self.book.members.active().filter(licences__group__code="PFI01")[
            :SURVIVORS_WITH_SWAPS
        ]
        accounts = [self.house] * count + [member.trading_account().label for member in others]
        trades, quoted = [], {}
        for number, account in enumerate(accounts, start=1):
            id = f"{self.code}-{currency}-{number:06}"
            days = self.dice.randint(200, 30 * 365)
            notional = (
                round(typical * self.dice.uniform(0.2, 1.8), -3)
                * (lean if self.dice.random() < 0.62 else -lean)
                or 1000
            )
            trades.append((account, id, days, notional))
            quoted[id] = (
                round(notional * self.dice.gauss(0, 0.01), 2),
                market.rate_risk(currency, days / 365, notional, self.home),
            )
        rows = (
            {"account": a} | markets.swap_row(id, currency, self.start, days, n)
            for a, id, days, n in trades
        )
        feed(self.book, "swaps", rows)
        markets.quote(self.book, self.eve, quoted)
        net = sum(sum(quoted[id][1].values()) for _, id, _, _ in trades[:count])
        self.margins[self.house, "PFI01", currency] += abs(net) * COVERED_MOVE["rates"]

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
