"""Staff: the unsealed ladder with its cut-off.

Each step hangs from mid-market, so that its area is what it costs. Lower is worse for the CCP,
whichever side trades. Places across are percentages, so the text keeps its size on a phone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from django.http import QueryDict

from auctions.models import Auction
from auctions.rules import ladder
from auctions.rules.terms import NO_CUT, Cut
from auctions.services import cuts, stakes
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.web.blocks import Block
from dmp.wording import Price, text

STYLESHEET = "auctions/room.css"
TOP, BOTTOM, FOOT, HEIGHT = 38, 270, 288, 304
LINE_HEIGHT, THINNEST = 15, 3
# How far the drawing goes on beyond the units on offer, and beyond the worst price that won.
BEYOND_UNITS, BEYOND_PRICES = 1.5, 2
NAMED_FIRMS = 4
# The share of the width, and the height, that a step needs to carry its firm's code.
ROOM_FOR_A_CODE = (0.15, 40)
KEYS = {"next": "Wins", "bad": "Wins, far from mid-market", "lost": "Does not win"}


@dataclass
class PriceLadder(Block):
    template = "auctions/price_ladder.html"
    stylesheets = (STYLESHEET,)
    auction: Auction
    cut: Cut = NO_CUT
    title: str = "The ladder"

    @cached_property
    def steps(self) -> list[ladder.PriceStep]:
        stored = cuts.if_cut(self.auction, self.cut)
        return ladder.steps(stored.lines, stored.terms.traded_side, self.auction.max_spread)

    @cached_property
    def won(self) -> list[ladder.PriceStep]:
        return [each for each in self.steps if each.pays is not None]

    @cached_property
    def units_drawn(self) -> float:
        units = self.auction.units
        return max(units, min(sum(each.units for each in self.steps), units * BEYOND_UNITS))

    @cached_property
    def placed(self) -> list[tuple[int, ladder.PriceStep]]:
        """Those that fit, each with the units before it."""
        found, start = [], 0
        for step in self.steps:
            if start < self.units_drawn:
                found.append((start, step))
            start += step.units
        return found

    def gain(self, price: Decimal) -> float:
        """For the CCP, against mid-market, of a price as it was bid."""
        return float(price * self.auction.shown_sign - self.auction.mid)

    @cached_property
    def scale(self) -> tuple[float, float]:
        """A wild line that lost is cut short, so that it does not flatten those that won."""
        gains = [0, *(self.gain(step.price) for _, step in self.placed)]
        furthest = max((abs(self.gain(step.price)) for step in self.won), default=0)
        floor = -furthest * BEYOND_PRICES if furthest else min(gains)
        return max(min(gains), floor), max(gains)

    def y(self, gain: float) -> int:
        low, high = self.scale
        return round(TOP + (high - max(gain, low)) / (high - low or 1) * (BOTTOM - TOP))

    def x(self, units: float) -> str:
        return f"{units / self.units_drawn:.3%}"

    def bars(self) -> Iterator[Json]:
        auction, allowed = self.auction, stakes.allowed_gap(self.auction)
        marked = auction.invitations.marked_codes()
        for start, step in self.placed:
            top, bottom = sorted((self.y(0), self.y(self.gain(step.price))))
            far = step.pays is not None and abs(step.pays - auction.mid) > allowed
            firms = [text(marked[code]) for code in step.firms]
            named = ", ".join(firms) if len(firms) <= NAMED_FIRMS else counted(len(firms), "firm")
            units = min(step.units, self.units_drawn - start)
            wide, tall = ROOM_FOR_A_CODE
            fits = len(firms) == 1 and units / self.units_drawn > wide and bottom - top > tall
            yield {
                "tone": "lost" if step.pays is None else "bad" if far else "next",
                "x": self.x(start),
                "width": self.x(units),
                "code": fits and (named, self.x(start + units / 2), (top + bottom) // 2),
                "y": top,
                "height": max(bottom - top, THINNEST),
                "hint": f"{named}: {counted(step.units, 'unit')} at {text(Price(step.price))}",
            }

    def levels(self) -> Iterator[Json]:
        """The prices that are named, from the top. Their labels keep clear of each other."""
        auction = self.auction
        prices = {"Mid-market": auction.mid * auction.shown_sign + 0}
        if self.won:
            worst = "Lowest bid taken" if auction.side == "bid" else "Highest ask taken"
            prices["Clearing price" if auction.mechanism.one_price else worst] = self.won[-1].price
        if lost := self.steps[len(self.won) :]:
            beyond = ", off the scale:" if self.gain(lost[0].price) < self.scale[0] else ""
            if lost[0].price not in prices.values():
                prices[f"Best {auction.side} not taken{beyond}"] = lost[0].price
        reserve = auction.stored.terms.reserve
        if reserve is not None and self.scale[0] <= self.gain(reserve) <= self.scale[1]:
            prices.setdefault("Reserve", reserve)
        free = 0
        for name, price in sorted(prices.items(), key=lambda each: -self.gain(each[1])):
            gain, amount = self.gain(price), auction.money(price)
            y = self.y(gain)
            label_y = max(y - 5 if gain >= 0 else y + LINE_HEIGHT - 2, free)
            if y - 5 < label_y < y + LINE_HEIGHT - 2:
                # Pushed down by the label above, it would be struck through by its own line.
                label_y = y + LINE_HEIGHT
            free = label_y + LINE_HEIGHT
            yield {"y": y, "label_y": label_y, "label": f"{name} {amount}"}

    def context(self, query: QueryDict) -> Json:
        auction, bars = self.auction, list(self.bars())
        sold = sum(each.units for each in self.won)
        across, offered = sold / self.units_drawn, counted(auction.units, "unit")
        tones = {each["tone"] for each in bars}
        return {
            "title": self.title,
            "about": f"The ladder, cut off at {sold:,} of {offered}. The lines are in a table too.",
            "height": HEIGHT,
            "foot": FOOT,
            "bars": bars,
            "levels": list(self.levels()),
            "cut": f"Cut-off: {counted(sold, 'unit')}",
            "cut_x": self.x(sold),
            "cut_anchor": "start" if across < 0.2 else "end" if across > 0.8 else "middle",
            "offer_x": self.x(auction.units) if sold < auction.units < self.units_drawn else "",
            "offered": f"{offered} on offer, {sum(each.units for each in self.steps):,} bid for",
            "keys": [(tone, words) for tone, words in KEYS.items() if tone in tones],
            "caption": f"{auction.side.capitalize()}s per unit, best first. Width is units, and "
            "lower is worse for the CCP.",
        }
