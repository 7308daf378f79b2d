"""A portfolio's lots under any split, with the figures by which splits are compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from math import inf

import numpy as np

from auctions.models import LotDesign
from auctions.rules.lots import suggestions
from auctions.rules.lots.packing import Limits, Packer
from auctions.rules.lots.splits import SPLITS, Lot, Splitter, Traits, cluster_of, packed
from auctions.services import lot_book, standings
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.risk import services as risk
from dmp.risk.rules.coverage import Coverage
from dmp.risk.rules.history import Array

NO_SCENARIOS, STANDS_IN = "No scenarios", "Another margin stands in"


@dataclass(frozen=True)
class LotFigures:
    """In the fund's currency. Without scenarios, the estimates are None."""

    lot: Lot
    traits: set[Traits]
    estimate: Money | None
    # The worst loss in any scenario: of the lot, and of each position on its own, added up.
    net: Money | None
    # Gross figures are also None where swaps are known only by curve.
    gross: Money | None
    net_per_basis_point: Money
    gross_per_basis_point: Money | None
    coverage: Coverage
    # What an auction of it goes by, and where that comes from unless it is the estimate.
    margin: Money | None
    margin_source: str
    # Each obliged member's own margin.
    obliged: Sequence[Money]

    @property
    def carriers(self) -> int | None:
        return None if self.margin is None else suggestions.carriers(self.margin, self.obliged)

    @property
    def flags(self) -> list[str]:
        flags = [NO_SCENARIOS] if self.estimate is None else self.coverage.flags
        return flags + [STANDS_IN] * (bool(flags) and self.margin not in (None, self.estimate))


@dataclass(frozen=True)
class Cutting:
    """A portfolio cut one way."""

    lots: Sequence[LotFigures]
    # What a design does not sell. It stays together, and its margin counts.
    kept: LotFigures | None
    # The estimate for all of these positions as one book.
    together: Money | None
    # Of a design with limits: whether no split loses less.
    is_best: bool = False

    @property
    def parts(self) -> list[LotFigures]:
        return [*self.lots, *filter(None, [self.kept])]

    @property
    def apart(self) -> Money | None:
        if self.together is None:
            return None
        return Money.total((e.estimate for e in self.parts if e.estimate), self.together.currency)

    @property
    def offset_lost(self) -> Money | None:
        """Rounding may leave the sum a cent below the whole. Equal parts of a curve's figures
        would always seem to lose nothing."""
        if self.together is None or self.apart is None:
            return None
        if any(each.coverage.apportioned for each in self.parts):
            return None
        return max(self.apart, self.together) - self.together

    @property
    def flags(self) -> list[str]:
        return sorted({flag for each in self.parts for flag in each.flags})


class Designer:
    """Reads the open book once, for any number of splits."""

    def __init__(self, portfolio: CaseGroup) -> None:
        self.portfolio = portfolio
        self.book = lot_book.read(portfolio)
        self._obliged: dict[tuple[str, str, frozenset[str]], list[Money]] = {}

    def _packer(self, limits: Limits) -> Packer:
        confidence = float(self.portfolio.case.timetable.margin_confidence)
        return Packer(self.book.risk.profits, limits, confidence)

    @cached_property
    def _splitter(self) -> Splitter:
        return Splitter(self.book.positions, self.book.on_offer, self._packer(Limits()))

    @property
    def only_by_curve(self) -> list[str]:
        """The currencies in which one swap's risk cannot be told from another's."""
        rows = (each.rows[0] for each in self.book.risk.on_curves if len(each.rows) > 1)
        return sorted(self.book.positions[row].traits.currency for row in rows)

    def split(self, name: str) -> Cutting:
        if name not in SPLITS:
            raise Invalid.at("split", f"must be one of {', '.join(SPLITS)}")
        return self._cutting(self._splitter.lots(SPLITS[name]))

    def design(self, design: LotDesign) -> Cutting:
        lots = self._splitter.lots(SPLITS[design.split or "whole"], design.selections)
        kept = [] if design.split else [lot for lot in lots if lot.selection is None]
        lots = [lot for lot in lots if design.split or lot.selection is not None]
        if not design.has_limits:
            return self._cutting(lots, kept)
        if design.largest_margin and not self.book.risk.has_scenarios:
            raise Refused(
                "No lot's margin can be estimated. Import sensitivities and their history, or "
                "scenario results, or limit the number of positions instead."
            )
        limits = Limits(float(design.largest_margin or inf), design.most_positions or inf)
        found = [packed(lot, self._packer(limits)) for lot in lots]
        parts = [part for own, _ in found for part in own]
        return self._cutting(parts, kept, is_best=all(is_best for _, is_best in found))

    def _cutting(
        self, lots: list[Lot], kept: Sequence[Lot] = (), *, is_best: bool = False
    ) -> Cutting:
        rest = None
        if kept:
            rows = np.concatenate([lot.rows for lot in kept])
            rest = self._figures(Lot("Not sold", kept[0].product, rows))
        together = self._estimate(self._profits(np.array(self.book.on_offer, int)))
        return Cutting([self._figures(lot) for lot in lots], rest, together, is_best)

    def _profits(self, rows: Array) -> Array:
        return self.book.risk.profits.of_sets([rows])[0]

    def _money(self, amount: float) -> Money:
        return self.portfolio.book.money(Decimal(float(amount)))

    def _estimate(self, profits: Array) -> Money | None:
        return risk.margin_of(self.portfolio, profits) if self.book.risk.has_scenarios else None

    def _figures(self, lot: Lot) -> LotFigures:
        known, rows, traits = self.book.risk, lot.rows, lot.traits(self.book.positions)
        profits, coverage = self._profits(rows), known.coverage(rows)
        estimate, rates = self._estimate(profits), known.per_basis_point[rows]
        margin, source = self._margin(lot, cluster_of(traits), estimate, coverage)
        by_trade = known.is_by_trade(rows)
        gross = self._money(known.profits.worst[0][rows].sum())
        return LotFigures(
            lot,
            traits,
            estimate,
            self._money(max(-profits.min(), 0)) if known.has_scenarios else None,
            gross if known.has_scenarios and by_trade else None,
            self._money(rates.sum()),
            self._money(abs(rates).sum()) if by_trade else None,
            coverage,
            margin,
            source,
            self._obliged_for(lot, traits),
        )

    @cached_property
    def _entered(self) -> list[tuple[set[int], Money]]:
        """The risk system's figures that are still current, each with its positions."""
        portfolio = self.portfolio
        clusters = sorted(set(portfolio.margin_overrides.values_list("cluster", flat=True)))
        figures = {name: risk.estimate(portfolio, name).override for name in clusters}
        return [
            (set(risk.net_quantities(portfolio, name)), figure)
            for name, figure in figures.items()
            if figure is not None
        ]

    def _margin(
        self, lot: Lot, cluster: str, estimate: Money | None, coverage: Coverage
    ) -> tuple[Money | None, str]:
        for ids, figure in self._entered:
            if ids == set(self.book.risk.ids[lot.rows].tolist()):
                return figure, "The risk system's figure for exactly these positions."
        if estimate is not None and coverage.complete:
            return estimate, ""
        why = "There is no estimate" if estimate is None else "The estimate is incomplete"
        if (frozen := self._frozen_share(lot, cluster)) and (estimate is None or estimate < frozen):
            return frozen, (
                f"{why}, so the defaulter's margin at the default stands in, shared out by the "
                "number of positions."
            )
        return estimate or None, f"{why}, and the defaulter's margin gives no higher figure."

    def _frozen_share(self, lot: Lot, cluster: str) -> Money:
        case, positions = self.portfolio.case, self.book.positions
        rows = case.margins.filter(group=self.portfolio.group_id, account__member=case.member_id)
        count = len(positions)
        if cluster and rows.filter(cluster=cluster).exists():
            rows = rows.filter(cluster=cluster)
            count = sum(each.traits.cluster == cluster for each in positions)
        return case.book.money(
            sum(rows.values_list("amount", flat=True)) * len(lot.own) / Decimal(count)
        )

    def _obliged_for(self, lot: Lot, traits: set[Traits]) -> list[Money]:
        portfolio = self.portfolio
        cluster = "" if lot.product == "listed" else cluster_of(traits)
        currencies = frozenset(each.currency for each in traits if each.type == "swap")
        if (key := (lot.product, cluster, currencies)) not in self._obliged:
            duties = standings.obligations(portfolio, *key)
            margins = cases.cluster_margins(portfolio, cluster)
            self._obliged[key] = [
                portfolio.book.money(margins.get(member.code, 0))
                for member, (must_bid, _) in duties.items()
                if must_bid
            ]
        return self._obliged[key]
