"""Plans to sell a portfolio's lots, with suggested terms."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from auctions.models import LotDesign, rules_of
from auctions.rules.formats import Format
from auctions.rules.lots import suggestions
from auctions.rules.lots.plan import LotPlan
from auctions.rules.lots.splits import OTC, Lot, cluster_of
from auctions.services import products
from auctions.services.lot_designer import Cutting, Designer, LotFigures
from dmp.cases.models import CaseGroup
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market import quotes


class Planner:
    def __init__(self, designer: Designer) -> None:
        self.portfolio, self.book = designer.portfolio, designer.book
        self.rules = rules_of(self.portfolio.case)

    def plans(self, cutting: Cutting) -> list[LotPlan]:
        return [self._plan(each) for each in cutting.lots]

    def _plan(self, figures: LotFigures) -> LotPlan:
        lot, book = figures.lot, self.portfolio.book
        held = [self.book.positions[row] for row in lot.rows.tolist()]
        currencies = {each.traits.currency for each in held}
        currency = currencies.pop() if len(currencies) == 1 else book.currency
        format = products.usual_format(self.portfolio, lot.product)
        units = self._units(figures, format)
        working = [self._margin_working(figures), *figures.coverage.gaps(), units.working]
        prices = {}
        try:
            for key, each in self._prices(figures, format, units.value, currency):
                working += [each.working] * bool(each.working)
                prices[key] = each.value.amount
        except Refused as refusal:
            working.append(f"Nothing more can be suggested. {refusal}")
        return LotPlan(
            title=lot.title,
            quantities={each.id: each.quantity for each in held},
            product=lot.product,
            cluster=cluster_of(figures.traits),
            currency=currency,
            format=format.name,
            units=units.value,
            max_spread=prices.get("max_spread"),
            risk_parameter=prices.get("risk_parameter"),
            value=prices.get("value"),
            reserve=prices.get("reserve"),
            margin=None if figures.margin is None else figures.margin.amount,
            working=tuple(working),
        )

    def _margin_working(self, figures: LotFigures) -> str:
        scenarios = counted(len(self.book.risk.simulation.names), "scenario")
        source = (
            figures.margin_source or f"Estimated in {scenarios}: {figures.coverage.method.lower()}."
        )
        return f"Margin: {'unknown' if figures.margin is None else figures.margin}. {source}"

    def _units(self, figures: LotFigures, format: Format) -> suggestions.Suggested[int]:
        if not format.divisible:
            return suggestions.Suggested(1, "Units: 1. This format sells a lot whole.")
        known = self.book.risk
        # OTC trades are sliced, and leave no rest.
        rows = [r for r in figures.lot.rows if self.book.positions[r].traits.type not in OTC]
        sizes, weights = abs(known.quantities[rows]), known.profits.worst[0][rows]
        total = known.profits.worst[0][figures.lot.rows].sum()
        if not (total and figures.coverage.complete):
            weights, total = sizes, abs(known.quantities[figures.lot.rows]).sum()
        return suggestions.units(
            figures.margin,
            figures.obliged,
            self.rules.coverage,
            lambda units: float(weights @ (sizes % units / sizes) / total),
        )

    def _prices(
        self, figures: LotFigures, format: Format, units: int, currency: str
    ) -> Iterator[tuple[str, suggestions.Suggested[Money]]]:
        if figures.margin is None or not (figures.margin or figures.gross):
            raise Refused("Import the risk of these positions, or the defaulter's margin.")
        rules, rates = self.rules, self._rates
        gross = figures.gross or self.portfolio.book.money(0)
        margin, gross = (rates.convert(amount, currency) for amount in (figures.margin, gross))
        unit_risk = suggestions.unit_risk(margin, gross, units)
        yield "risk", unit_risk
        announced = {each.key for each in format.announced}
        if "max_spread" in announced:
            yield "max_spread", suggestions.maximum_spread(unit_risk.value, rules)
        if "risk_parameter" in announced:
            yield "risk_parameter", suggestions.risk_parameter(unit_risk.value)
        least = rules.money(Fraction(rules.scale_floor) / units if format.grades_by_scale else 0)
        mid = self._unit_value(figures.lot, units, currency)
        yield "value", suggestions.Suggested(mid, "")
        floor = rates.convert(least, currency)
        yield "reserve", suggestions.reserve(mid, unit_risk.value, floor, rules)

    @cached_property
    def _rates(self) -> quotes.Rates:
        return quotes.rates(self.portfolio.book)

    def _unit_value(self, lot: Lot, units: int, currency: str) -> Money:
        sums: dict[str, Decimal] = defaultdict(Decimal)
        for each in map(self.book.positions.__getitem__, lot.rows.tolist()):
            if each.cash_value is None:
                raise Refused(f"{each.code} has no price. Import the prices.")
            quantity = Decimal(each.quantity)
            in_unit = quantity / units if each.traits.type in OTC else quantity // units
            sums[each.traits.currency] += each.cash_value * in_unit
        parts = (self._rates.convert(Money.rounded(v, c), currency) for c, v in sums.items())
        return Money.total(parts, currency)


def lots_of(portfolio: CaseGroup, split: str = "whole") -> list[LotPlan]:
    """Of what can be auctioned, and is in no auction that is under way."""
    designer = Designer(portfolio)
    return Planner(designer).plans(designer.split(split))


def plans_of(design: LotDesign) -> list[LotPlan]:
    designer = Designer(design.portfolio)
    return Planner(designer).plans(designer.design(design))
