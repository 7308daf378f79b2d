"""Staff: asking for a split, and choosing lots by filter or by hand."""

import re
from typing import Any

from django import forms
from django.core.validators import MaxValueValidator
from django.forms.utils import pretty_name

from auctions.models import LotDesign
from auctions.rules.lots.splits import FILTERS, SPLITS, Selection
from auctions.services import lot_book, lot_designs
from dmp.cases.models import CaseGroup
from dmp.cases.services.positions import require_open
from dmp.core.documents import Json
from dmp.web.doors import Done, Operation, Subject, staff_only, subjects
from dmp.web.fields import Choice, Day, Line, Number, Paragraph

subjects.add("design", Subject(staff_only(LotDesign)))

SPLIT_CHOICES = [(name, each.label) for name, each in SPLITS.items()]
MOST_POSITIONS = 10**7


def rest_field() -> Choice:
    choices = [*SPLIT_CHOICES, ("", "Not sold now")]
    return Choice(choices, required=False, initial="whole", label="The rest")


class OfLots(Operation):
    portfolio: CaseGroup

    def title(self) -> str:
        return f"{self.heading}: {self.portfolio}"

    def check(self) -> None:
        require_open(self.portfolio)

    def back(self) -> str:
        return f"{self.portfolio.get_absolute_url()}lots/"


class OfDesign(Operation):
    design: LotDesign

    def title(self) -> str:
        return f"{self.heading}: {self.design}"

    def check(self) -> None:
        require_open(self.design.portfolio)


class WithLimits(Operation):
    largest_margin = Number(
        least=0, required=False, help_text="Of one lot, in the fund's currency. Empty for any."
    )
    most_positions = Number(
        whole=True,
        least=1,
        required=False,
        validators=[MaxValueValidator(MOST_POSITIONS)],
        help_text="In one lot, not counting its hedges. Empty for any number.",
    )


class WithSelection(Operation):
    lot = Line(60, label="Name of the lot", help_text="Bidders will see it.")
    cluster = Line(64, required=False)
    currency = Line(3, required=False)
    risk_product = Line(64, required=False)
    underlying = Line(required=False)
    matures_from = Day(required=False, label="Matures or expires from")
    matures_to = Day(required=False, label="Up to and including")
    codes = Paragraph(
        1_000_000,
        required=False,
        label="And these positions",
        help_text="Their codes, one to a line. A hedge that is named here goes in this lot.",
    )

    def offer_filters(self, portfolio: CaseGroup) -> None:
        if self.api:
            return
        book = lot_book.read(portfolio)
        traits = {book.positions[row].traits for row in book.on_offer}
        for name in FILTERS:
            values = sorted({getattr(each, name) for each in traits} - {""})
            choices = [("", "Any"), *((each, each) for each in values)]
            self.fields[name].widget = forms.Select(choices=choices)

    def selection(self, data: Json) -> Selection:
        lines = (" ".join(line.split()) for line in re.split(r"[\r\n]+", data.pop("codes")))
        return Selection(title=data.pop("lot"), codes=sorted(set(filter(None, lines))), **data)


class ProposeSplit(WithLimits, OfLots):
    """Finds lots that keep within the limits and lose as little offset as it can. Nothing is sold
    or shown to members."""

    route = "portfolios/<portfolio>/lots/proposals/"
    heading = "Propose a split"
    split = Choice(SPLIT_CHOICES, initial="whole", label="Start from")

    def run(self, data: Json) -> LotDesign:
        return lot_designs.propose(self.user, self.portfolio, lot_designs.Sizing(**data))


class ChooseLot(WithSelection, OfLots):
    """Begins a design with one lot: the positions that pass every filter given, and those that you
    name. Their hedges follow them. You can add more lots afterwards."""

    route = "portfolios/<portfolio>/lots/designs/"
    heading = "Choose a lot"
    split = rest_field()

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.offer_filters(self.portfolio)

    def run(self, data: Json) -> LotDesign:
        split = data.pop("split")
        return lot_designs.begin(self.user, self.portfolio, self.selection(data), split)


class AddLot(WithSelection, OfDesign):
    """The positions that you name, and those that pass every filter given and are in no earlier
    chosen lot. Their hedges follow them."""

    route = "lot-designs/<design>/lots/"
    heading = "Choose another lot"

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.offer_filters(self.design.portfolio)

    def run(self, data: Json) -> LotDesign:
        return lot_designs.add_lot(self.user, self.design, self.selection(data))


class RemoveLot(OfDesign):
    """Its positions go back to the rest."""

    route = "lot-designs/<design>/lots/remove/"
    heading = "Remove a lot"
    lot = Line(60)

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        titles = [(each.title, each.title) for each in self.design.selections]
        self.fields["lot"].widget = forms.Select(choices=titles)

    def run(self, data: Json) -> LotDesign:
        return lot_designs.remove_lot(self.user, self.design, data["lot"])


class ChangeLotDesign(WithLimits, OfDesign):
    """A lot that passes a limit is cut further, a chosen one too."""

    route = "lot-designs/<design>/change/"
    heading = "Change the design"
    name = Line(100)
    split = rest_field()
    field_order = ["name", "split"]

    def defaults(self) -> Json:
        return {name: getattr(self.design, name) for name in self.base_fields}

    def stored(self) -> Json:
        return {pretty_name(name): value for name, value in self.defaults().items()}

    def run(self, data: Json) -> LotDesign:
        name = data.pop("name")
        return lot_designs.resize(self.user, self.design, name, lot_designs.Sizing(**data))


class DiscardLotDesign(OfDesign):
    """Auctions that were set up from it stay as they are."""

    route = "lot-designs/<design>/discard/"
    heading = "Discard the design"

    def run(self, data: Json) -> Done:
        url = f"{self.design.portfolio.get_absolute_url()}lots/"
        lot_designs.discard(self.user, self.design)
        return Done(url=url)
