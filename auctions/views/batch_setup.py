"""Staff: setting several lots up as one batch."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self
from urllib.parse import urlencode

from django import forms

from auctions.models import Batch, LotDesign, rules_of
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import Format, format_named
from auctions.rules.lots.plan import LotPlan
from auctions.services import batches, lots, setup
from auctions.views.lots_form import LotsForm, Section
from auctions.views.setup import TimedOperation, units_field
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseGroup
from dmp.cases.services.positions import require_open
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.signatures import digest
from dmp.core.words import counted
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Buttons, Note, Working
from dmp.web.fields import Choice, Flag, Line, Number
from dmp.web.values import Button

Planned = tuple[CaseGroup, LotPlan]
NOTHING_TO_AUCTION = "No open position here can be auctioned now."
PER_UNIT = ("max_spread", "risk_parameter", "reserve")


def _formats(portfolio: CaseGroup, plan: LotPlan) -> list[Format]:
    return [format_named(name) for name in rules_of(portfolio.case).formats_for(plan.product)]


def _lot_fields(portfolio: CaseGroup, plan: LotPlan) -> dict[str, forms.Field]:
    """Only the terms that one of the lot's formats has, filled in as the plan suggests."""
    formats = _formats(portfolio, plan)
    found: dict[str, forms.Field] = {"include": Flag(initial=True, label="In the batch")}
    if len(formats) > 1:
        choices = [(each.name, each.label) for each in formats]
        found["format"] = Choice(choices, initial=plan.format, label="Format")
    if any(each.divisible for each in formats):
        found["units"] = units_field()
        found["units"].initial, found["units"].label = plan.units, "Units"
    for term in (term for each in formats for term in each.announced):
        known = term.key in FIXED_PRICES
        initial = getattr(plan, term.key, None) if known else None
        least = 0 if known else None
        found[term.key] = Number(required=False, least=least, label=term.label, initial=initial)
    found["mid"] = Number(required=False, label="Mid-market value")
    found["reserve"] = Number(required=False, label="Reserve", initial=plan.reserve)
    if any(each.one_price for each in formats):
        found["no_reserve_reason"] = Line(required=False, label="Or why there is none")
    return found


class BatchForm(Questioned, TimedOperation, LotsForm):
    """Each lot's fields end in its number, as `units_1` and `reserve_1` do."""

    heading = "Set up a batch"
    planned = Line(required=False, widget=forms.HiddenInput)

    def plans(self) -> list[Planned]:
        raise NotImplementedError

    @cached_property
    def numbered(self) -> dict[int, Planned]:
        return dict(enumerate(self.plans(), start=1))

    @cached_property
    def lot_fields(self) -> dict[int, dict[str, forms.Field]]:
        return {number: _lot_fields(*each) for number, each in self.numbered.items()}

    @classmethod
    def enter(cls, *args: Any) -> Self:
        door = super().enter(*args)
        door.check()
        if not 0 < len(door.numbered) <= batches.MOST_LOTS:
            many = f"A batch has at most {batches.MOST_LOTS} lots. Choose a coarser split."
            raise Refused(many if door.numbered else NOTHING_TO_AUCTION)
        for number, own in door.lot_fields.items():
            door.add_fields({f"{name}_{number}": field for name, field in own.items()})
        return door

    @cached_property
    def fingerprint(self) -> str:
        """The terms that were typed for one set of lots must not fall on another."""
        return digest([plan.fingerprint for _, plan in self.numbered.values()])

    def defaults(self) -> Json:
        return super().defaults() | {"planned": self.fingerprint}

    def blocks(self) -> Iterator[Block]:
        yield Note(
            "Prices are per unit of the real portfolio, in each lot's currency. An empty "
            "mid-market value is the unit's value at the latest prices. The reserve is the lowest "
            "price that the CCP will take, and stays sealed."
        )

    def sections(self) -> Iterator[Section]:
        for number, (portfolio, plan) in self.numbered.items():
            size = counted(len(plan.quantities), "position")
            title = f"{portfolio} {plan.title}: {size}, in {plan.currency}"
            working = [f"Format: {format_named(plan.format).label.lower()}.", *plan.working]
            names = [f"{name}_{number}" for name in self.lot_fields[number]]
            yield Section(title, [Working(working, "How these were suggested")], [names])

    def doubts(self, data: Json) -> Iterator[str]:
        """They are kept in the audit log, so they name no price."""
        for number, (portfolio, plan) in self.numbered.items():
            units = data.get(f"units_{number}", plan.units)
            suggested = {key: getattr(plan, key) for key in PER_UNIT}
            kept = any(
                price and data.get(f"{k}_{number}") == price for k, price in suggested.items()
            )
            if data[f"include_{number}"] and units != plan.units and kept:
                yield (
                    f"{portfolio} {plan.title} now has {counted(units, 'unit')}, but keeps a price "
                    f"per unit that was suggested for {plan.units:,}."
                )

    def run(self, data: Json) -> Batch:
        if data["planned"] != self.fingerprint:
            raise Refused("The open positions have changed. Open this page again, to see the lots.")
        wanted = {n: self.lot(n, data) for n in self.numbered if data[f"include_{n}"]}
        try:
            return batches.set_up(self.user, list(wanted.values()))
        except batches.LotInvalid as error:
            number = next(n for n, lot in wanted.items() if lot is error.lot)
            problems = (replace(e, field=f"{e.field}_{number}") for e in error.problems)
            raise Invalid(problems) from None

    def lot(self, number: int, data: Json) -> batches.Lot:
        portfolio, plan = self.numbered[number]
        own = {name: data[f"{name}_{number}"] for name in self.lot_fields[number]}
        format = format_named(own.get("format", plan.format))
        announced: Json = {each.key: own.get(each.key) for each in format.announced}
        terms = setup.Terms(
            **{name: data[name] for name in TimedOperation.base_fields},
            **{key: amount for key, amount in announced.items() if key in FIXED_PRICES},
            more=announced,
            format=format.name,
            product=plan.product,
            cluster=plan.cluster,
            units=own.get("units", 1),
            mid=own["mid"],
            reserve=own["reserve"],
            no_reserve_reason=own.get("no_reserve_reason", ""),
            portfolio_margin=plan.margin,
        )
        return batches.Lot(portfolio, plan, terms)


class SetUpBatch(BatchForm):
    """Drafts an auction for each lot of every open group, with one deadline. A group is cut into as
    few lots as the rules allow, unless you choose one of its designs. Nobody is invited until you
    have reviewed the drafts."""

    route = "cases/<case>/batches/"
    case: Case

    def check(self) -> None:
        if not self.case.groups.still_open().exists():
            raise Refused("No group is open.")
        if not cases.open_book(self.case).exists():
            raise Refused(NOTHING_TO_AUCTION)

    @cached_property
    def designs(self) -> dict[str, LotDesign]:
        saved = LotDesign.objects.filter(portfolio__case=self.case, portfolio__closed_at=None)
        return {str(each.pk): each for each in saved}

    @cached_property
    def chosen(self) -> dict[int, LotDesign]:
        """By portfolio. The address names them, as `?design=` and the id."""
        keys = self.request.GET.getlist("design")
        if not set(keys) <= self.designs.keys():
            raise Invalid.at("design", "This case has no such design for an open group.")
        return {self.designs[key].portfolio_id: self.designs[key] for key in keys}

    def blocks(self) -> Iterator[Block]:
        yield from (Note(f"{e.portfolio} is cut by {e}.") for e in self.chosen.values())
        others = [each for each in self.designs.values() if each not in self.chosen.values()]
        yield Buttons(*map(self.choosing, others))
        yield from super().blocks()

    def choosing(self, design: LotDesign) -> Button:
        chosen = (self.chosen | {design.portfolio_id: design}).values()
        query = urlencode([("design", each.pk) for each in chosen])
        return Button(f"Cut {design.portfolio} by {design}", f"{self.url(case=self.case)}?{query}")

    def plans(self) -> list[Planned]:
        found = []
        for portfolio in self.case.groups.still_open():
            if cases.open_book(self.case, portfolio.group).exists():
                design = self.chosen.get(portfolio.pk)
                with batches.naming(portfolio):
                    plans = lots.plans_of(design) if design else lots.lots_of(portfolio)
                found += [(portfolio, plan) for plan in plans]
        return found


class SetUpLots(BatchForm):
    """Drafts an auction for each lot of this split, with one deadline. Nobody is invited until you
    have reviewed the drafts."""

    route = "portfolios/<portfolio>/batches/"
    portfolio: CaseGroup

    def check(self) -> None:
        require_open(self.portfolio)

    def plans(self) -> list[Planned]:
        split = self.request.GET.get("split") or "whole"
        return [(self.portfolio, plan) for plan in lots.lots_of(self.portfolio, split)]


class SetUpDesign(BatchForm):
    """Drafts an auction for each lot of this design, with one deadline. Nobody is invited until you
    have reviewed the drafts."""

    route = "lot-designs/<design>/batches/"
    design: LotDesign

    def check(self) -> None:
        require_open(self.design.portfolio)

    def plans(self) -> list[Planned]:
        return [(self.design.portfolio, plan) for plan in lots.plans_of(self.design)]
