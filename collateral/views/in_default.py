from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from collateral.models import CollateralSale, Holding
from collateral.services import in_default
from collateral.services.valuing import known_sum
from collateral.views.valued import amount, gaps_note, remarks
from dmp.approvals.models import Approval
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.files.kinds import file_kinds
from dmp.files.views import ImportFile
from dmp.notices.safeguards import Questioned, propose_unless_v1
from dmp.store.fields import validate_currency
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Note, Table
from dmp.web.doors import Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number, Pick
from dmp.web.values import Button

subjects.add("holding", Subject(staff_only(Holding)))


def _figures(each: in_default.Resource) -> dict[str, Decimal | None]:
    return {
        "Market value": each.whole_value("market_value", "market_value"),
        "Haircut value": each.whole_value("value", "haircut_value"),
        "Proceeds": each.sold("proceeds"),
        "Counts": each.counted,
    }


def _where_it_went(own: list[in_default.Resource], currency: str) -> dict[str, float]:
    parts: dict[str, float] = defaultdict(float)
    for each in own:
        market = float(each.unsold_value("market_value") or 0)
        estimate = float(each.unsold_value("value") or 0)
        cut = "Not eligible" if each.worth and not each.worth.eligible else "Haircuts"
        parts["Realised"] += float(each.sold("proceeds"))
        is_cash = each.holding.asset == currency
        parts["Cash" if is_cash else "Unsold, after haircuts"] += estimate
        parts[cut] += max(market - estimate, 0)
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
        yield Note(
            "The waterfall uses what counts: the proceeds of what is sold, and the haircut value "
            "of the rest. A client's pool covers only that client's loss."
        )
        yield from gaps_note(
            [
                f"{each.holding}: {gap}"
                for each in resources
                if each.worth
                for gap in (*each.worth.missing, *each.worth.stale)
            ]
        )
        yield Buttons(*map(self.import_button, ("collateral", "collateral_prices", "fx_rates")))
        yield Table(
            "Pools",
            (self.totals(pool, own) for pool, own in pools.items()),
            empty="No collateral is on record.",
        )
        if pools:
            yield charts.bars(
                "Where the value went",
                {pool: _where_it_went(own, book.currency) for pool, own in pools.items()},
            )
        yield Table(
            "Holdings",
            (
                {
                    "Pool": each.pool or "House",
                    "Asset": each.holding.asset,
                    "Unsold": each.unsold,
                    **{label: amount(book, value) for label, value in _figures(each).items()},
                    "Remarks": remarks(each.worth) if each.worth else [],
                    "Action": self.sale_button(each),
                }
                for each in resources
            ),
        )
        yield self.sales()

    def sales(self) -> Table:
        own = CollateralSale.objects.filter(holding__account__member=self.case.member_id)
        return Table(
            "Sales",
            own.select_related("holding__account", "reversal"),
            {
                "Sale": lambda sale: str(sale.pk),
                "Time": "at",
                "Holding": "holding",
                "Quantity": "quantity",
                "Proceeds": lambda sale: self.book.money(sale.proceeds),
                "Reference": "reference",
                "Action": self.reverse_button,
            },
        )

    def totals(self, pool: str, own: list[in_default.Resource]) -> Json:
        figures = [_figures(each) for each in own]
        sums = {label: known_sum(each[label] for each in figures) for label in figures[0]}
        return {"Pool": pool} | {label: amount(self.book, total) for label, total in sums.items()}

    def import_button(self, kind: str) -> Button | None:
        text = f"Import {kind.replace('_', ' ').replace('fx', 'FX')}"
        return self.button(ImportFile, text, kind=file_kinds[kind])

    def reverse_button(self, sale: CollateralSale) -> Button | None:
        if sale.reverses_id or hasattr(sale, "reversal") or not self.user.manages_defaults:
            return None
        return Button("Reverse", ReverseSale.url(holding=sale.holding)).asking(sale=sale.pk)

    def sale_button(self, each: in_default.Resource) -> Button | None:
        offered = each.unsold and each.holding.asset != self.book.currency
        return self.button(SellCollateral, holding=each.holding) if offered else None


class SellCollateral(Questioned):
    """The proceeds replace the estimate for the part sold, whether it was eligible or not."""

    route = "holdings/<holding>/sales/"
    heading = "Record a sale"
    holding: Holding
    quantity = Number(least=0, help_text="The nominal, or the amount of cash, that was sold.")
    proceeds = Number(least=0, help_text="All that was received, with accrued interest.")
    currency = Line(3, validators=[validate_currency], help_text="That of the proceeds.")
    reference = Line(help_text="The buyer, or the deal's number.")

    def title(self) -> str:
        return f"Record a sale of {self.holding}"

    def check(self) -> None:
        in_default.check_sellable(self.holding)

    def defaults(self) -> Json:
        return {"quantity": self.holding.unsold, "currency": self.holding.currency}

    def doubts(self, data: Json) -> Iterator[str]:
        figures = (data[name] for name in ("quantity", "proceeds", "currency"))
        return in_default.sale_doubts(self.holding, *figures)

    def stored(self) -> Json:
        return {"Unsold": self.holding.unsold}

    def run(self, data: Json) -> Done:
        sale = in_default.record_sale(self.user, self.holding, **data)
        return Done("The sale is recorded.", self.back(), {"id": str(sale.pk)})

    def back(self) -> str:
        return CaseCollateral.url(case=self.holding.case)


class ReverseSale(Operation):
    """For a sale recorded wrongly. It stays on record beside its opposite, and the haircut value
    counts again until you record the sale anew. A second person must approve."""

    route = "holdings/<holding>/sales/reverse/"
    heading = "Reverse a sale"
    holding: Holding
    sale = Pick(lambda door: in_default.standing_sales(door.holding), by="pk")
    reason = Line()

    def title(self) -> str:
        return f"Reverse a sale of {self.holding}"

    def check(self) -> None:
        in_default.check_sellable(self.holding)

    def defaults(self) -> Json:
        return {"sale": self.request.GET.get("sale")}

    def run(self, data: Json) -> Approval | Done:
        return propose_unless_v1(self, in_default.SaleReversal(**data))

    def back(self) -> str:
        return CaseCollateral.url(case=self.holding.case)
