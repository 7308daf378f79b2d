"""Yield shifts calibrated from the imported curves, and proposed for approval."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

import tomlkit

from collateral.rulebooks import SECTION
from collateral.rules.calibration import Backtest, Calibration, CurveHistory, Period
from collateral.rules.parameters import CollateralParameters
from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.core.errors import Invalid, Refused
from dmp.core.money import percent_text
from dmp.core.words import counted
from dmp.market.rules import curve_point
from dmp.rulebooks import services as rulebooks
from dmp.users.models import User


def curves(book: Book) -> dict[str, list[str]]:
    """The factors of each curve that has a history, shortest tenor first."""
    factors = book.factor_levels.values_list("factor", flat=True).distinct()
    points = sorted((point, factor) for factor in factors if (point := curve_point(factor)))
    found = defaultdict(list)
    for (curve, _), factor in points:
        found[curve].append(factor)
    return dict(found)


def dynamic_rules(book: Book) -> CollateralParameters:
    rules = rulebooks.in_force(book, SECTION)
    if rules.price_haircut != "dynamic":
        raise Refused("These collateral rules take haircuts from a schedule, with no yield shift.")
    return rules


def curve_history(book: Book, curve: str, rules: CollateralParameters) -> CurveHistory:
    if (factors := (known := curves(book)).get(curve)) is None:
        others = f"Choose one of {', '.join(known)}" if known else "Import it as history first"
        raise Invalid.at("curve", f"There is no history of this curve. {others}.")
    levels: dict[str, dict[date, float]] = {factor: {} for factor in factors}
    stored = book.factor_levels.filter(factor__in=factors, date__lte=book.today())
    for factor, day, level in stored.values_list("factor", "date", "level"):
        levels[factor][day] = level
    return CurveHistory(levels, rules.calibration_horizon_days, rules.calibration_confidence)


@dataclass
class ShiftCalibration(Proposal):
    kind = "calibrate_yield_shift"
    book: Book
    curve: str
    # Empty for the shift of every bond whose class has none of its own.
    bond_class: str = ""
    # Without them, the curve's most stressed period.
    start: date | None = None
    end: date | None = None

    @cached_property
    def rules(self) -> CollateralParameters:
        return dynamic_rules(self.book)

    @cached_property
    def history(self) -> CurveHistory:
        return curve_history(self.book, self.curve, self.rules)

    @cached_property
    def calibration(self) -> Calibration:
        if self.start is None and self.end is None:
            return self.history.calibrate(self.history.most_stressed(self.rules.calibration_days))
        if self.start is None or self.end is None:
            raise Invalid.at("end" if self.start else "start", "Give both days, or neither.")
        if self.end <= self.start:
            raise Invalid.at("end", "It must come after the start.")
        return self.history.calibrate(Period(self.start, self.end))

    @property
    def in_force(self) -> Decimal:
        return self.rules.shift_of(self.bond_class)

    @property
    def subject(self) -> str:
        if self.bond_class:
            return f"the bond class {self.bond_class}"
        return "bonds whose class has no shift of its own"

    def backtests(self) -> dict[str, list[Backtest]]:
        shift, period = self.calibration.shift, self.calibration.period
        return {
            "The calibrated shift, over the whole history": list(self.history.backtest(shift)),
            "The calibrated shift, outside the stressed period": list(
                self.history.backtest(shift, period)
            ),
            "The shift in force, over the whole history": list(
                self.history.backtest(self.in_force)
            ),
        }

    def basis(self) -> str:
        found, rules = self.calibration, self.rules
        return (
            f"It covers {percent_text(rules.calibration_confidence)} of the moves of "
            f"{found.decided_by} over {counted(rules.calibration_horizon_days, 'business day')}, "
            f"from {found.period.start} to {found.period.end}."
        )

    def cautions(self) -> Iterator[str]:
        found = self.calibration
        if failed := [each.tenor for each in self.history.backtest(found.shift) if not each.holds]:
            yield (
                f"The backtest fails for {', '.join(failed)}: yields rose by more than this shift "
                "more often than the confidence allows. The period may be too calm."
            )
        if found.shift < self.in_force:
            yield "This lowers the haircuts, so the same bonds will cover more margin."
        if unused := [each for each in self.history.levels if each not in found.by_tenor]:
            yield f"Too little history in this period, and so left out: {', '.join(unused)}."
        classed = self.book.securities.filter(bond_class=self.bond_class)
        if self.bond_class and not classed.exists():
            yield f"No bond has the class {self.bond_class}."

    def title(self) -> str:
        return f"Set the yield shift for {self.subject}"

    def _edit(self) -> rulebooks.RulebookEdit:
        shift = self.calibration.shift
        name, value, note = "yield_shift", f"{shift:f}", self.basis()
        if self.bond_class:
            shifts = self.rules.yield_shifts | {self.bond_class: shift}
            pairs = (f"{tomlkit.key([c]).as_string()} = {s:f}" for c, s in shifts.items())
            name, value = "yield_shifts", f"{{ {', '.join(pairs)} }}"
            note = f"By bond class. Last calibrated: {self.bond_class}. {note}"
        text = rulebooks.with_value(
            rulebooks.text(self.book, SECTION), name, value, "assumed", note
        )
        return rulebooks.RulebookEdit(self.book, SECTION.name, text)

    def describe(self) -> list[str]:
        return [
            f"The yield shift for {self.subject} goes from {percent_text(self.in_force)} to "
            f"{percent_text(self.calibration.shift)}. {self.basis()}",
            *self._edit().describe(),
        ]

    def background(self) -> list[str]:
        """Each day's rates lengthen the backtest, and must not undo a request that waits."""
        lines = [
            f"Backtest. {name}: {_in_words(tests)}"
            for name, tests in self.backtests().items()
            if tests
        ]
        return [*lines, *self.cautions()]

    def execute(self, by: User) -> None:
        self._edit().execute(by)


def _in_words(tests: list[Backtest]) -> str:
    verdict = "holds" if all(each.holds for each in tests) else "fails"
    worst = max(tests, key=lambda each: (each.exceeded - each.allowed, each.largest.change))
    largest = max((each.largest for each in tests), key=lambda move: move.change)
    return (
        f"it {verdict}. The worst tenor, {worst.tenor}, rose by more in {worst.exceeded:,} of "
        f"{worst.moves:,} moves, where {int(worst.allowed):,} are allowed. The largest rise was "
        f"{percent_text(largest.change)}, of {largest.tenor} up to {largest.end}."
    )
