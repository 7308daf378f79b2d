"""The yield shifts in force, and calibrating one from a curve's history."""

from collections.abc import Iterable, Iterator

from collateral.rules.calibration import Backtest
from collateral.services import calibration
from collateral.services.calibration import ShiftCalibration
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.web.blocks import Block, Buttons, Facts, Note, Submit, Table, as_json
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Day, Line
from dmp.web.values import Badge, Percent

HOLDS = Badge("Holds", "good")
FAILS = Badge("Fails", "bad")


def _backtest_table(title: str, tests: Iterable[Backtest]) -> Table:
    return Table(
        title,
        tests,
        {
            "Tenor": "tenor",
            "Verdict": lambda each: HOLDS if each.holds else FAILS,
            "Moves": "moves",
            "Rises above the shift": "exceeded",
            "Allowed": lambda each: int(each.allowed),
            "Largest rise": lambda each: Percent(each.largest.change),
            "Up to": "largest.end",
        },
        empty="There is no such history.",
        on_form=True,
    )


class YieldShifts(Page):
    route = "books/<book>/collateral/shifts/"
    heading = "Yield shifts"

    def check(self) -> None:
        calibration.dynamic_rules(self.book)

    def blocks(self) -> Iterator[Block]:
        try:
            rules = calibration.dynamic_rules(self.book)
        except Refused as refusal:
            yield Note(str(refusal))
            return
        yield Note(
            "A bond's price haircut is its modified duration, times its yield shift, times a "
            "factor for the age of its price."
        )
        yield Buttons(self.button(CalibrateShift))
        shifts = [*rules.yield_shifts.items(), ("All other bonds", rules.shift_of(None))]
        yield Table(
            "Shifts in force",
            ({"Bond class": name, "Yield shift": Percent(shift)} for name, shift in shifts),
        )
        yield Table(
            "Curves with a history",
            (
                {"Curve": curve, "Tenors": ", ".join(each.rpartition(" ")[2] for each in factors)}
                for curve, factors in calibration.curves(self.book).items()
            ),
            empty="None yet. Import a curve as history.",
        )


class _Calibration(Operation):
    curve = Line(100, help_text="As in the imported history: EUR for the factor EUR 10Y.")
    bond_class = Line(
        64, required=False, help_text="Leave it empty for bonds whose class has no shift."
    )
    start = Day(
        required=False,
        label="Stressed period, from",
        help_text="Leave both days empty to take the curve's most stressed period.",
    )
    end = Day(required=False, label="Stressed period, to")

    def check(self) -> None:
        calibration.dynamic_rules(self.book)

    def defaults(self) -> Json:
        curves = calibration.curves(self.book)
        home = self.book.currency
        return {"curve": home if home in curves else next(iter(curves), None)}

    def back(self) -> str:
        return YieldShifts.url(book=self.book)


class CalibrateShift(_Calibration):
    """Shows the shift that a stressed period gives, and its backtest. Nothing changes until you
    propose it and a second person approves."""

    route = "books/<book>/collateral/shifts/try/"
    heading = "Calibrate a yield shift"
    changes_nothing = True

    def run(self, data: Json) -> Done:
        blocks = list(self._result(ShiftCalibration(self.book, **data)))
        return Done("Nothing was changed.", data=as_json(blocks, self.request.GET), blocks=blocks)

    def _result(self, asked: ShiftCalibration) -> Iterator[Block]:
        found = asked.calibration
        yield Facts(
            {
                "Calibrated shift": Percent(found.shift),
                "Shift in force": Percent(asked.in_force),
                "Stressed from": found.period.start,
                "Stressed to": found.period.end,
            }
        )
        yield Note(f"This shift is for {asked.subject}. {asked.basis()}")
        yield from (Note(caution, "bad") for caution in asked.cautions())
        if button := self.button(ProposeShift, "Propose it for approval"):
            period = {name: day.isoformat() for name, day in found.period._asdict().items()}
            yield Submit(button, {"curve": asked.curve, "bond_class": asked.bond_class, **period})
        yield Buttons(self.button(CalibrateShift, "Try another"), self.button(YieldShifts, "Back"))
        yield Table(
            "By tenor",
            ({"Tenor": tenor, "Shift": Percent(shift)} for tenor, shift in found.by_tenor.items()),
            on_form=True,
        )
        for title, tests in asked.backtests().items():
            yield _backtest_table(title, tests)


class ProposeShift(_Calibration):
    """The calibrated shift enters the collateral rules once a second person approves, who sees
    the backtest. Cases already declared keep their rules."""

    route = "books/<book>/collateral/shifts/propose/"
    heading = "Propose a calibrated yield shift"

    def run(self, data: Json) -> Approval:
        return propose(self.user, ShiftCalibration(self.book, **data))
