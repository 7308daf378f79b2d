"""A defaulter whose book is made of the CCP's own instruments. Nobody else gets a position."""

from dataclasses import dataclass, replace
from functools import cached_property

from dmp.core.calendar import add_months
from dmp.market.models import Instrument
from dmp.members.models import Account
from drills.rules.books import margin_on, swap_book
from drills.rules.market import Moves
from drills.world import markets, moves, stand_ins
from drills.world.defaulting_firm import DefaultingFirm, swap_margin
from drills.world.feed import feed
from drills.world.own_market import OwnMarket, Part, Quoted
from waterfall import access as funds

# In euros, for a CCP that has no margins on record.
USUAL_MARGIN = 10e6
CLIENTS_SHARE = 0.05
# Each kind of risk's shares of the margin: for the futures in turn, and for each option sold.
SHARES = {
    "directional": ((1, 0.5, 0.25, 0.25), 0.1),
    "spreads": ((1, -0.8, 0.5, -0.4), 0.05),
    "options": ((0.2, 0.1, 0.05, 0.05), 0.5),
}
# A stand-in's gain if equities rise by 1%, in euros.
STAND_IN_RISK = 100


@dataclass
class OwnDefaulter(DefaultingFirm):
    # Whether the shock is one of the historical ones.
    historical: bool = False

    @cached_property
    def market(self) -> OwnMarket:
        return OwnMarket(self.book, self.plan, self.book.today())

    @cached_property
    def shock(self) -> Moves:
        return moves.moves_in(self.book, self.moves, historical=self.historical)

    def wanted_margin(self, part: Part) -> float:
        """At size 1 it is as large as the group's largest member."""
        parts, margins = self.market.parts, self.market.member_margins
        if self.plan.margin:
            return float(self.plan.margin) / len(parts)
        anywhere = [margin for own in margins.values() for margin in own.values()]
        largest = max(margins[part.group.code].values(), default=0) or max(anywhere, default=0)
        sharing = sum(each.group == part.group for each in parts) or 1
        return (largest or USUAL_MARGIN * self.home.scale) * float(self.plan.size) / sharing

    def hold(self) -> None:
        for part in self.market.parts:
            self._hold(self.house, part, self.wanted_margin(part))

    def hold_for_client(self, account: str) -> None:
        part = self.market.clients_part
        margin = self.wanted_margin(part) * CLIENTS_SHARE
        self._hold(account, replace(part, quoted=part.quoted[:1]), margin)

    def contribution(self, fund: str, margin: float) -> float:
        """In the same proportion to its margin as the members' contributions are."""
        groups = (each.code for each in self.market.groups if each.fund == fund)
        margins = sum(sum(self.market.member_margins[code].values()) for code in groups)
        others = (v for code, v in funds.paid_in(self.book, fund).items() if code != self.code)
        paid_in = self.book.from_minor(sum(others)).amount
        return round(margin * float(paid_in) / margins) if margins else 0

    def _hold(self, label: str, part: Part, margin: float) -> None:
        account = Account.objects.get(member__book=self.book, label=label)
        if part.kind == "swaps":
            self._swaps(part, margin)
        elif part.kind == "repo":
            self._repo(part, margin)
        elif part.kind == "stand-in":
            risk = {"EQUITY": float(STAND_IN_RISK * self.home.scale)}
            contract = stand_ins.add(self.book, part.group.code, part.group.code, risk, self.eve)
            size = self._size(label, part, risk, margin * self._wrong_way(risk))
            stand_ins.hold(account, {contract.pk: size})
        else:
            shares = self._shares(part)
            whole = sum(map(abs, shares))
            for each, share in zip(part.quoted, shares, strict=True):
                size = self._size(label, part, each.risk, margin * share / whole)
                cash = size * each.price if part.kind == "cash market" else None
                stand_ins.hold(account, {each.instrument.pk: size}, cash)

    def _wrong_way(self, risk: dict[str, float]) -> int:
        return -1 if self.shock.gain(risk) > 0 else 1

    def _shares(self, part: Part) -> list[float]:
        """Bonds are held long and shares short, as a close-out can then rehearse their rules."""
        if part.kind != "listed":
            return [1 if part.kind == "bonds" else -1] * len(part.quoted)
        futures, option = SHARES[self.plan.risk]

        def share(place: int, each: Quoted) -> float:
            if each.instrument.type == Instrument.Type.OPTION:
                return -option
            return futures[place] * self._wrong_way(each.risk)

        return [share(place, each) for place, each in enumerate(part.quoted)]

    def _size(self, label: str, part: Part, risk: dict[str, float], margin: float) -> int:
        """The quantity that needs this margin, with its sign. It counts toward `margins`."""
        size = round(margin / margin_on(risk)) or (1 if margin > 0 else -1)
        self.margins[label, part.group.code, ""] += abs(size) * margin_on(risk)
        return size

    def _swaps(self, part: Part, margin: float) -> None:
        count = max(self.plan.swaps // sum(p.kind == "swaps" for p in self.market.parts), 1)
        curves, rate = self.market.curves(part.currency), self.market.rates[part.currency]
        lean = self._wrong_way(dict.fromkeys(curves[0], -1.0))
        trades = swap_book(count, lean * 1e8, curves, self.plan.risk, self.dice)
        risks = [sum(each.risk(rate).values()) for each in trades]
        # Few trades may by chance lean the other way.
        scale = margin / swap_margin(risks) * (-1 if sum(risks) * lean > 0 else 1)
        sized = [replace(each, notional=round(each.notional * scale) or 1) for each in trades]
        self.book_swaps(part.group.code, part.currency, [self.house] * count, sized, rate)

    def _repo(self, part: Part, margin: float) -> None:
        [bond] = part.quoted
        own, id = bond.instrument, f"{self.code}-R1"
        nominal = self._size(self.house, part, bond.risk, margin)
        terms = {
            "account": self.house,
            "trade_id": id,
            "role": "cash_taker",
            "isin": own.product,
            "currency": own.currency,
            "cluster": own.cluster,
            "nominal": nominal,
            "cash": max(round(nominal * bond.price / 100), 1),
            "maturity": add_months(self.book.today(), 1),
        }
        feed(self.book, "repos", [terms])
        markets.quote(self.book, self.eve, {f"{own.product} {id}": (float(bond.price), bond.risk)})
