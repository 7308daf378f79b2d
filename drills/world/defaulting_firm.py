"""What every fictional defaulter has: accounts, clients, margin, collateral and contributions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from random import Random

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.funds import MAIN
from drills.rules.books import COVERED_MOVE, SwapTrade
from drills.rules.scenario import Default
from drills.world import markets
from drills.world.feed import feed
from drills.world.firms import contribution

# Collateral, as a multiple of margin.
COVER = 1.05
# Of the swaps' gross risk. It is the least margin, however well they net.
UNNETTED = 0.05


@dataclass
class DefaultingFirm:
    """A subclass says what it holds. Creating it can start again from half way."""

    book: Book
    plan: Default
    start: date
    moves: dict[str, float]
    dice: Random
    # By account, group and cluster.
    margins: dict[tuple[str, str, str], float] = field(default_factory=lambda: defaultdict(float))

    def __post_init__(self) -> None:
        self.code = self.plan.name
        self.house = f"{self.plan.name}/HOUSE"
        self.home = markets.home_of(self.book)
        self.eve = self.home.calendar.add(self.book.today(), -1)

    def hold(self) -> None:
        """Opens the house's positions, and adds to `margins`."""
        raise NotImplementedError

    def hold_for_client(self, account: str) -> None:
        raise NotImplementedError

    def pledged(self, account: str, worth: float) -> list[Json]:
        return [{"account": account, "asset": self.book.currency, "quantity": round(worth)}]

    def contribution(self, fund: str, margin: float) -> float:
        return contribution(margin, self.home)

    def create(self) -> None:
        name = f"{self.code.title()} Example Capital"
        feed(self.book, "members", [{"code": self.code, "name": name, "type": "general"}])
        accounts = self.clients()
        self.hold()
        for account in accounts:
            self.hold_for_client(account)
        margins = self._stated_margins()
        rows = ({"account": a, "group": g, "cluster": c, "amount": m} for (a, g, c), m in margins)
        feed(self.book, "margins", rows)
        funds = dict(self.book.groups.values_list("code", "fund"))
        by_account, by_fund = defaultdict[str, float](float), defaultdict[str, float](float)
        for (account, group, _), margin in margins:
            by_account[account] += margin
            by_fund[funds[group]] += margin
        pledges = (self.pledged(account, margin * COVER) for account, margin in by_account.items())
        feed(self.book, "collateral", (row for own in pledges for row in own))
        paid_in = (
            {"member": self.code, "fund": fund, "amount": self.contribution(fund, margin)}
            for fund, margin in (by_fund or {MAIN: 0}).items()
        )
        feed(self.book, "contributions", paid_in)

    def _stated_margins(self) -> list[tuple[tuple[str, str, str], int]]:
        """The house's add up to the scenario's margin, if it gives one."""
        house = sum(margin for key, margin in self.margins.items() if key[0] == self.house)
        if not (self.plan.margin and house):
            return [(key, round(margin)) for key, margin in self.margins.items()]
        scale = float(self.plan.margin) / house
        return [
            (key, round(margin * scale if key[0] == self.house else margin))
            for key, margin in self.margins.items()
        ]

    def clients(self) -> list[str]:
        """Gives their accounts."""
        codes = {n: f"{self.code}-CLIENT{n}" for n in range(1, len(self.plan.clients) + 1)}
        firms = (
            {"code": code, "name": f"Example Pension Fund {number}", "type": "client"}
            for number, code in codes.items()
        )
        feed(self.book, "members", firms)
        accounts = (
            {"member": self.code, "code": f"C{number}", "kind": "individual", "client": code}
            for number, code in codes.items()
        )
        feed(self.book, "accounts", accounts)
        return [f"{self.code}/C{number}" for number in codes]

    def book_swaps(
        self,
        group: str,
        currency: str,
        accounts: Sequence[str],
        trades: Sequence[SwapTrade],
        per_home: float,
    ) -> None:
        """One trade for each entry of `accounts`."""
        ids = [f"{self.code}-{currency}-{number:06}" for number in range(1, len(trades) + 1)]
        held = list(zip(accounts, ids, trades, strict=True))
        rows = (
            {"account": account}
            | markets.swap_row(id, currency, self.start, each.days, each.notional, each.index)
            for account, id, each in held
        )
        feed(self.book, "swaps", rows)
        quoted = {id: (round(t.notional * t.worth, 2), t.risk(per_home)) for _, id, t in held}
        markets.quote(self.book, self.eve, quoted)
        own = [sum(quoted[id][1].values()) for account, id, _ in held if account == self.house]
        self.margins[self.house, group, currency] += swap_margin(own)


def swap_margin(risks: Sequence[float]) -> float:
    """From what each trade gains per basis point."""
    return max(abs(sum(risks)), UNNETTED * sum(map(abs, risks))) * COVERED_MOVE["rates"]
