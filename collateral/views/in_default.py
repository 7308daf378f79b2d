from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from collateral.models import CollateralSale, Holding
from collateral.services import in_default
from collateral.views.pools import amount, remarks
from dmp import registry
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.files.views import ImportFile
from dmp.store.fields import validate_currency
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number
from dmp.web.values import Button

subjects.add("holding", Subject(staff_only(Holding)))


def _figures(each: in_default.Resource) -> dict[str, Decimal | None]:
    market = each.unsold_value("market_value")
    estimate = each.unsold_value("value")
    return {
        "Market value": None if market is None else market + each.sold("market_value"),
        "Haircut value": None if estimate is None else estimate + each.sold("haircut_value"),
        "Proceeds": each.sold("proceeds"),
        "Counts": each.counted,
    }


def _where_it_went(own: list[in_default.Resource]) -> dict[str, float]:
    parts: dict[str, float] = defaultdict(float)
    for each in own:
        market, estimate = (float(each.unsold_value(key) or 0) for key in ("market_value", "value"))
        parts["Realised"] += float(each.sold("proceeds"))
        parts["Unsold, after haircuts"] += estimate
        parts["Haircuts" if each.valued.get("eligible", True) else "Not eligible"] += max(
            market - estimate, 0
        )
        parts["Lost on sale"] += max(float(each.sold("market_value") - each.sold("proceeds")), 0)
    return parts


class CaseCollateral(Page):
    route = "cases/<case>/collateral/"
    heading = "Collateral"
    tab = ("case", 40)
    case: Case

    def blocks(self) -> Iterator[Block]:
        book = self.book
        resources = in_default.resources(self.case)
        pools = defaultdict(list)
        for each in resources:
            pools[each.pool or "House"].append(each)
        kinds = ("collateral", "collateral_prices")
        yield Buttons(
            *(
                self.button(
                    ImportFile, f"Import {k.replace('_', ' ')}", kind=registry.file_kinds[k]
                )
                for k in kinds
            )
        )
        yield Table(
            "Pools",
            (self.totals(pool, own) for pool, own in pools.items()),
            empty="No collateral is on record.",
        )
        if pools:
            yield charts.bars(
                "Where the value went", {pool: _where_it_went(own) for pool, own in pools.items()}
            )
        yield Table(
            "Holdings",
            (
                {
                    "Pool": each.pool or "House",
                    "Asset": each.holding.asset,
                    "Unsold": each.unsold,
                    **{label: amount(book, value) for label, value in _figures(each).items()},
                    "Remarks": remarks(each.valued),
                    "Action": self.sale_button(each),
                }
                for each in resources
            ),
        )
        yield Table(
            "Sales",
            CollateralSale.objects.filter(
                holding__account__member=self.case.member_id
            ).select_related("holding__account"),
            {
                "Time": "at",
                "Holding": "holding",
                "Quantity": "quantity",
                "Proceeds": lambda s: book.money(s.proceeds),
                "Reference": "reference",
            },
        )

    def totals(self, pool: str, own: list[in_default.Resource]) -> Json:
        figures = [_figures(each) for each in own]
        columns = {label: [each[label] for each in figures] for label in figures[0]}
        sums = {
            label: None if None in column else sum(filter(None, column), Decimal(0))
            for label, column in columns.items()
        }
        return {"Pool": pool} | {label: amount(self.book, total) for label, total in sums.items()}

    def sale_button(self, each: in_default.Resource) -> Button | None:
        offered = (
            each.unsold and each.holding.asset != self.book.currency and self.user.manages_defaults
        )
        return (
            Button("Record a sale", SellCollateral.url(holding=each.holding)) if offered else None
        )


class SellCollateral(Operation):
    """The proceeds replace the estimate for the part sold, whether it was eligible or not."""

    route = "holdings/<holding>/sales/"
    heading = "Record a sale"
    holding: Holding
    quantity = Number(least=0)
    proceeds = Number(least=0)
    currency = Line(3, validators=[validate_currency])
    reference = Line()

    def title(self) -> str:
        return f"Record a sale of {self.holding}"

    def check(self) -> None:
        in_default.check_sellable(self.holding)

    def defaults(self) -> Json:
        sold = sum(self.holding.sales.values_list("quantity", flat=True))
        return {"quantity": self.holding.quantity - sold, "currency": self.holding.currency}

    def run(self, data: Json) -> Done:
        in_default.record_sale(self.user, self.holding, **data)
        return Done("The sale is recorded.", CaseCollateral.url(case=self.holding.case))
