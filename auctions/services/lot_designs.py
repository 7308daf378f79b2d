"""Keeping the ways in which staff have cut a portfolio."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from decimal import Decimal

from auctions.models import LotDesign
from auctions.rules.lots.packing import MOST_LOTS
from auctions.rules.lots.splits import SPLITS, Selection
from auctions.services.lot_designer import Designer
from dmp.books.services import writing
from dmp.cases.models import CaseGroup
from dmp.cases.services.positions import require_open
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.words import counted
from dmp.risk.rules.coverage import some_of
from dmp.users.models import User

# The comparison works each of them out anew.
MOST_DESIGNS = 10


@dataclass(frozen=True, kw_only=True)
class Sizing:
    split: str = "whole"
    largest_margin: Decimal | None = None
    most_positions: int | None = None

    def check(self, design: LotDesign) -> None:
        if self.split not in ("", *SPLITS):
            raise Invalid.at("split", f"must be one of {', '.join(SPLITS)}")
        if not (self.split or design.chosen):
            raise Invalid.at("split", "No lot is chosen, so nothing would be sold.")
        limit = self.largest_margin
        if limit is not None and design.book.exact("largest_margin", limit).minor <= 0:
            raise Invalid.at("largest_margin", "must be above 0")

    def words(self, portfolio: CaseGroup) -> str:
        limits = [
            f"a margin of {portfolio.book.money(self.largest_margin)}"
            if self.largest_margin
            else "",
            counted(self.most_positions, "position") if self.most_positions else "",
        ]
        return " and ".join(filter(None, limits))


def propose(by: User, portfolio: CaseGroup, sizing: Sizing) -> LotDesign:
    """Asking again for the same gives the same design."""
    design = LotDesign(portfolio=portfolio, **asdict(sizing))
    sizing.check(design)
    if not (limits := sizing.words(portfolio)):
        raise Invalid.at("largest_margin", "Give a largest margin, or the most positions, or both.")
    start = "" if sizing.split == "whole" else f", {SPLITS[sizing.split].label.lower()}"
    design.name = f"At most {limits}{start}"[:100]
    _check_workable(Designer(portfolio), design)
    with writing(portfolio.book, portfolio):
        return portfolio.lot_designs.filter(chosen=[], **asdict(sizing)).first() or _add(by, design)


def begin(by: User, portfolio: CaseGroup, selection: Selection, split: str) -> LotDesign:
    """A design with its first chosen lot, after which it is named."""
    design = LotDesign(portfolio=portfolio, split=split, chosen=[selection.as_json()])
    design.name = f"Chosen: {selection.title}"[:100]
    Sizing(split=split).check(design)
    _check_selection(design, selection)
    with writing(portfolio.book, portfolio):
        return _add(by, design)


def _add(by: User, design: LotDesign) -> LotDesign:
    others = design.portfolio.lot_designs
    if others.filter(name=design.name).exists():
        raise Refused(f"There is a design named {design} already.")
    if others.count() >= MOST_DESIGNS:
        raise Refused(f"A portfolio keeps at most {MOST_DESIGNS} designs. Discard one first.")
    return _save(by, design, "begun", "made.")


def _save(by: User, design: LotDesign, action: str, text: str) -> LotDesign:
    require_open(design.portfolio)
    design.save()
    _record(by, design, action, text)
    return design


def _record(by: User, design: LotDesign, action: str, text: str) -> None:
    design.case.record(
        by,
        f"lot_design.{action}",
        f"Lots of {design.portfolio}, {design}: {text}",
        about=design.portfolio,
    )


def add_lot(by: User, design: LotDesign, selection: Selection) -> LotDesign:
    with writing(design.book, design):
        if any(each.title == selection.title for each in design.selections):
            raise Invalid.at("lot", "This design has a lot of that name already.")
        if len(design.chosen) >= MOST_LOTS:
            raise Refused(f"A design has at most {MOST_LOTS} chosen lots.")
        design.chosen = [*design.chosen, selection.as_json()]
        _check_selection(design, selection)
        return _save(by, design, "lot_added", f"added the lot {selection.title}.")


def remove_lot(by: User, design: LotDesign, title: str) -> LotDesign:
    with writing(design.book, design):
        kept = [each.as_json() for each in design.selections if each.title != title]
        if len(kept) == len(design.chosen):
            raise Invalid.at("lot", "This design has no chosen lot of that name.")
        design.chosen = kept
        return _save(by, design, "lot_removed", f"removed the lot {title}.")


def resize(by: User, design: LotDesign, name: str, sizing: Sizing) -> LotDesign:
    with writing(design.book, design):
        sizing.check(design)
        if design.portfolio.lot_designs.exclude(pk=design.pk).filter(name=name).exists():
            raise Invalid.at("name", "Another design has that name.")
        vars(design).update(asdict(sizing), name=name)
        _check_workable(Designer(design.portfolio), design)
        rest = SPLITS[sizing.split].label.lower() if sizing.split else "not sold"
        limits = sizing.words(design.portfolio) or "any size"
        return _save(by, design, "changed", f"the rest is {rest}, in lots of up to {limits}.")


def discard(by: User, design: LotDesign) -> None:
    with writing(design.book, design):
        _record(by, design, "discarded", "discarded.")
        design.delete()


def _check_workable(designer: Designer, design: LotDesign) -> None:
    require_open(design.portfolio)
    if not designer.book.on_offer:
        raise Refused("There is no open position here that can be auctioned.")
    designer.design(design)


def _check_selection(design: LotDesign, selection: Selection) -> None:
    """The selection must already be the design's last chosen lot."""
    require_open(design.portfolio)
    designer = Designer(design.portfolio)
    if problems := list(_problems(designer, design, selection)):
        raise Invalid(problems)
    place = len(design.chosen) - 1
    if not any(each.lot.selection == place for each in designer.design(design).lots):
        raise Invalid.at(
            "codes",
            "No position matches that an earlier lot has not taken. A filter passes over hedges, "
            "which follow what they hedge.",
        )


def _problems(designer: Designer, design: LotDesign, selection: Selection) -> Iterator[Problem]:
    named, book = set(selection.codes), designer.book
    if unknown := named - {each.code for each in book.positions}:
        yield Problem("codes", f"Not open in {design.portfolio}: {some_of(list(unknown))}.")
    for reason, rows in book.left_out.items():
        if barred := named & {book.positions[row].code for row in rows}:
            yield Problem("codes", f"{some_of(list(barred))}: {reason}")
    for earlier in design.selections[:-1]:
        if twice := named.intersection(earlier.codes):
            yield Problem("codes", f"Named in {earlier.title} already: {some_of(list(twice))}.")
    first, last = selection.matures_from, selection.matures_to
    if first and last and last < first:
        yield Problem("matures_to", "is before the first day")
