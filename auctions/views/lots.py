"""Staff: comparing the ways to cut a portfolio into lots."""

from collections.abc import Iterator
from typing import Any

from django.http import QueryDict

from auctions.models import LotDesign
from auctions.rules.formats import format_named
from auctions.rules.lots.plan import LotPlan
from auctions.rules.lots.splits import SPLITS
from auctions.services.lot_designer import Cutting, Designer, LotFigures
from auctions.services.lots import Planner
from auctions.views.batch_setup import SetUpDesign, SetUpLots
from auctions.views.lot_forms import (
    AddLot,
    ChangeLotDesign,
    ChooseLot,
    DiscardLotDesign,
    ProposeSplit,
    RemoveLot,
)
from dmp.cases.models import CaseGroup
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.risk.rules.coverage import some_of
from dmp.web.blocks import Block, Buttons, Data, Facts, Note, Table, Working
from dmp.web.doors import Page
from dmp.web.values import Badge, Link

MEANINGS = [
    "A margin is estimated as on the Risk page. Offset lost is the lots' margins added up, less "
    "the margin of the same positions as one book.",
    "Net risk is a lot's worst loss in any scenario. Gross risk adds up each position's own worst "
    "loss, as if none offset another.",
    "An obliged member could carry a lot if the lot's margin is no more than its own, in the "
    "cluster for swaps and bonds and else in the group.",
    "One auction sells one product, and swaps or bonds of one cluster, so every split keeps those "
    "apart. A hedge goes whole to the lot that it hedges best.",
]


class LotWorking(Working):
    """Its title holds a name that staff chose, which makes no key for the API."""

    def json(self, query: QueryDict) -> Json:
        return {}


def _badges(flags: list[str]) -> list[Badge]:
    return [Badge(flag, "bad") for flag in flags]


def _carried(figures: LotFigures) -> str:
    count = figures.carriers
    return "Unknown" if count is None else f"{count} of {len(figures.obliged)}"


def _by_curve(designer: Designer) -> Iterator[Note]:
    if currencies := designer.only_by_curve:
        yield Note(
            f"The swaps in {', '.join(currencies)} have figures only by curve, so their gross risk "
            "is not known. If you split such a currency, each swap counts for an equal part: a "
            "lot's margin and suggested terms may be far out, and the offset lost is not known. "
            "Import sensitivities by trade, and set those by curve to 0, or the risk counts twice.",
            "bad",
        )


def _gaps(designer: Designer, cutting: Cutting) -> Iterator[Block]:
    if not designer.book.risk.has_scenarios:
        yield Note(
            "No margin or risk can be estimated: there are no scenarios. Import sensitivities and "
            "their history, or the risk system's scenario results.",
            "bad",
        )
    elif gaps := [f"{e.lot.title}: {gap}" for e in cutting.parts for gap in e.coverage.gaps()]:
        yield Working(gaps, "What the figures could not cover", open=True)


def _left_out(designer: Designer) -> Iterator[Block]:
    book = designer.book
    if book.left_out:
        yield Table(
            "In no lot",
            book.left_out.items(),
            {
                "Why": lambda each: each[0],
                "Positions": lambda each: len(each[1]),
                "Such as": lambda each: some_of([book.positions[row].code for row in each[1]]),
            },
        )


class Lots(Page):
    route = "portfolios/<portfolio>/lots/"
    heading = "Lots"
    tab = ("portfolio", 40)
    portfolio: CaseGroup

    def title(self) -> str:
        return f"Lots of {self.portfolio}"

    def blocks(self) -> Iterator[Block]:
        designer = Designer(self.portfolio)
        if not designer.book.on_offer:
            yield Note("There is no open position here that can be auctioned.")
            yield from _left_out(designer)
            return
        plain = {name: designer.split(name) for name in SPLITS}
        url = SplitPage.url(portfolio=self.portfolio)
        rows = [(Link(SPLITS[name].label, f"{url}?by={name}"), cut) for name, cut in plain.items()]
        yield Facts(
            {
                "Margin as one book": plain["whole"].together,
                "Positions to auction": len(designer.book.on_offer),
            }
        )
        yield from _by_curve(designer)
        yield Buttons(self.button(ProposeSplit), self.button(ChooseLot))
        unworkable = []
        for design in self.portfolio.lot_designs.all():
            try:
                rows.append((Link(design, design.get_absolute_url()), designer.design(design)))
            except Refused as refusal:
                unworkable.append({"Design": design, "Why": str(refusal)})
        yield Table("Splits", [self.compared(*each) for each in rows])
        if unworkable:
            yield Table("Designs that no longer work", unworkable)
        yield from _gaps(designer, plain["whole"])
        yield from _left_out(designer)
        yield Working(MEANINGS, "How to read this")

    def compared(self, link: Link, cutting: Cutting) -> dict[str, Any]:
        hardest = min(cutting.lots, key=lambda each: each.carriers or 0, default=None)
        margins = (each.margin for each in cutting.lots if each.margin is not None)
        return {
            "Split": link,
            "Lots": len(cutting.lots),
            "Largest margin": max(margins, default=None),
            "Margins added up": cutting.apart,
            "Offset lost": cutting.offset_lost,
            "Could carry the hardest lot": hardest and _carried(hardest),
            "Caveats": _badges(cutting.flags),
        }


class CuttingPage(Page):
    def lots(self, designer: Designer, cutting: Cutting) -> Iterator[Block]:
        yield from _by_curve(designer)
        yield Table("Lots", cutting.parts, self.columns(cutting))
        yield from _gaps(designer, cutting)
        plans = Planner(designer).plans(cutting)
        yield Table(
            "Suggested terms",
            plans,
            {
                "Lot": "title",
                "Format": lambda plan: format_named(plan.format).label,
                "Units": "units",
                **{
                    label: lambda plan, name=name: _price(plan, name)
                    for label, name in PRICES.items()
                    if name == "reserve" or any(_price(plan, name) for plan in plans)
                },
            },
        )
        yield from (LotWorking(plan.working, f"Working: {plan.title}") for plan in plans)
        yield Data({"working": [{"lot": each.title, "lines": [*each.working]} for each in plans]})
        book = designer.book.positions
        yield Table(
            "Positions",
            [
                (each.lot.title, book[row], is_hedge)
                for each in cutting.parts
                for rows, is_hedge in ((each.lot.hedges, True), (each.lot.own, False))
                for row in rows.tolist()
            ],
            {
                "Lot": lambda row: row[0],
                "Instrument": lambda row: row[1].code,
                "Quantity": lambda row: row[1].quantity,
                "Bucket": lambda row: row[1].traits.bucket,
                "Hedge": lambda row: row[2],
            },
        )
        yield from _left_out(designer)
        yield Working(MEANINGS, "How to read this")

    def headline(self, cutting: Cutting) -> Facts:
        return Facts(
            {
                "Offset lost": cutting.offset_lost,
                "Margins added up": cutting.apart,
                "Margin as one book": cutting.together,
                "Caveats": _badges(cutting.flags) or None,
            }
        )

    def columns(self, cutting: Cutting) -> dict[str, Any]:
        by_rate = {"Net per bp": "net_per_basis_point", "Gross per bp": "gross_per_basis_point"}
        has_rates = any(e.net_per_basis_point or e.gross_per_basis_point for e in cutting.parts)
        return {
            "Lot": "lot.title",
            "Positions": lambda each: len(each.lot.rows),
            "Margin": "margin",
            "Net risk": "net",
            "Gross risk": "gross",
            **(by_rate if has_rates else {}),
            "Could carry it": lambda each: None if each is cutting.kept else _carried(each),
            "Caveats": lambda each: _badges(each.flags),
        }


PRICES = {
    "Maximum spread": "max_spread",
    "Risk parameter": "risk_parameter",
    "Value of a unit": "value",
    "Reserve": "reserve",
}


def _price(plan: LotPlan, name: str) -> Money | None:
    amount = getattr(plan, name)
    return None if amount is None else Money.rounded(amount, plan.currency)


class SplitPage(CuttingPage):
    """`by` is `whole`, `currency`, `risk_product`, `underlying` or `bucket`."""

    route = "portfolios/<portfolio>/lots/split/"
    heading = "Split"
    portfolio: CaseGroup

    @property
    def by(self) -> str:
        return self.request.GET.get("by") or "whole"

    def title(self) -> str:
        how = SPLITS[self.by].label.lower() if self.by in SPLITS else "split"
        return f"Lots of {self.portfolio}: {how}"

    def blocks(self) -> Iterator[Block]:
        designer = Designer(self.portfolio)
        cutting = designer.split(self.by)
        yield self.headline(cutting)
        set_up = self.button(SetUpLots)
        yield Buttons(set_up and set_up.asking(split=self.by), self.button(Lots, "Compare splits"))
        yield from self.lots(designer, cutting)


class LotDesignPage(CuttingPage):
    route = "lot-designs/<design>/"
    heading = "Lot design"
    design: LotDesign

    def title(self) -> str:
        return f"Lots of {self.design.portfolio}: {self.design}"

    def blocks(self) -> Iterator[Block]:
        design = self.design
        designer = Designer(design.portfolio)
        changes = [
            *map(self.button, (AddLot, *[RemoveLot] * bool(design.chosen))),
            *map(self.button, (ChangeLotDesign, DiscardLotDesign)),
            self.button(Lots, "Compare splits", portfolio=design.portfolio),
        ]
        try:
            cutting = designer.design(design)
        except Refused as refusal:
            yield Note(str(refusal), "bad")
            yield Buttons(*changes)
            return
        yield self.headline(cutting)
        yield from self.remarks(designer, cutting)
        yield Buttons(self.button(SetUpDesign), *changes)
        yield from self.lots(designer, cutting)

    def remarks(self, designer: Designer, cutting: Cutting) -> Iterator[Note]:
        design, book, over = self.design, designer.book, []
        if design.largest_margin:
            limit = self.book.money(design.largest_margin)
            if over := [e.lot.title for e in cutting.lots if e.margin and e.margin > limit]:
                yield Note(
                    f"Still above a margin of {limit}: {'; '.join(over)}. A position is never "
                    "shared between lots. Hedge them further, or use a format with several units.",
                    "bad",
                )
        if design.has_limits and not over and cutting.offset_lost is not None:
            yield Note(
                "No other split within these limits loses less offset."
                if cutting.is_best
                else "This is the best split that the search found. Another could save at most "
                f"the {cutting.offset_lost} that it loses."
            )
        on_offer = {book.positions[row].code for row in book.on_offer}
        taken = {each.lot.selection for each in cutting.lots}
        for place, each in enumerate(design.selections):
            if place not in taken:
                yield Note(f"{each.title} takes no position now.")
            elif gone := [code for code in each.codes if code not in on_offer]:
                count = counted(len(gone), "position")
                yield Note(f"{each.title} names {count} no longer on offer: {some_of(gone)}.")
