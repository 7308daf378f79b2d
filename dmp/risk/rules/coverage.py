"""How a figure was worked out, and what it misses, in words to put beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from dmp.core.words import counted, first_few
from dmp.market.rules import curve_point

NAMED = 3


def curves_of(factors: Sequence[str]) -> str:
    """A curve is named once, however many of its tenors there are."""
    names = {point[0] if (point := curve_point(factor)) else factor for factor in factors}
    return ", ".join(sorted(names))


def some_of(codes: Sequence[str]) -> str:
    return first_few(sorted(codes), NAMED)


@dataclass(frozen=True)
class Coverage:
    # Positions by method.
    imported: int = 0
    revalued: int = 0
    # Positions with no figure at all, and those whose figures do not fit the scenarios.
    bare: int = 0
    unmatched: int = 0
    # The options' codes, by what keeps them from being revalued in full.
    linear_options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    bare_options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Factors that stand still for lack of history.
    without_history: Sequence[str] = ()
    still_volatilities: Sequence[str] = ()
    remarks: Sequence[str] = ()
    # Swaps that take equal parts of a figure which is known only for their whole currency.
    apportioned: int = 0
    # These weaken a figure, but it still beats the defaulter's last margin.
    outdated_results: int = 0
    lacks_scenarios: bool = False

    @property
    def linear_count(self) -> int:
        return sum(map(len, self.linear_options.values()))

    @property
    def leaves_out(self) -> bool:
        return bool(self.bare or self.unmatched or self.without_history)

    @property
    def complete(self) -> bool:
        return not (
            self.linear_options or self.still_volatilities or self.leaves_out or self.apportioned
        )

    @property
    def method(self) -> str:
        used = []
        if self.imported:
            used.append(f"the risk system's results for {counted(self.imported, 'position')}")
        if self.revalued:
            used.append(f"full revaluation of {counted(self.revalued, 'option')}")
        used.append("any other position by its sensitivities" if used else "sensitivities")
        text = "; ".join(used[: -1 if self.unmatched else None]) or "none"
        return text[0].upper() + text[1:]

    @property
    def flags(self) -> list[str]:
        """Short enough to stand beside the figure."""
        raised = {
            f"{counted(self.linear_count, 'option')} treated as linear": self.linear_options,
            "Volatility has no history": self.still_volatilities,
            "Leaves risk out": self.leaves_out,
            "Risk not known by trade": self.apportioned,
            "Results older than prices": self.outdated_results,
            "Leaves scenarios out": self.lacks_scenarios,
        }
        return [flag for flag, cause in raised.items() if cause]

    def gaps(self) -> Iterator[str]:
        """In sentences: all that the figure misses."""
        if self.without_history:
            yield (
                f"The estimate leaves out {counted(len(self.without_history), 'risk factor')} "
                f"with no history: {curves_of(self.without_history)}."
            )
        if self.bare:
            yield f"The estimate leaves out {counted(self.bare, 'position')} with no sensitivities."
        if self.apportioned:
            yield (
                f"The risk of {counted(self.apportioned, 'swap')} is known only for their whole "
                "currency, and is shared out by the number of trades. Import sensitivities by "
                "trade in place of those by curve."
            )
        yield from self.method_gaps()

    def method_gaps(self) -> Iterator[str]:
        """Those that concern options and imported results."""
        if self.unmatched:
            yield (
                f"Left out: {counted(self.unmatched, 'position')} without results in the risk "
                "system's scenarios. Import their results too, or name the scenarios by their "
                "dates and import the history of those days."
            )
        for obstacle, codes in self.linear_options.items():
            yield (
                f"Treated as linear, which can understate the risk many times over: "
                f"{some_of(codes)}. {obstacle}"
            )
        for obstacle, codes in self.bare_options.items():
            yield f"Not revalued, and left out: {some_of(codes)}. {obstacle}"
        if self.still_volatilities:
            yield (
                "Volatility has no history, so it stands still and its risk is left out. Import "
                f"the history of {some_of(self.still_volatilities)}."
            )
        if self.outdated_results:
            yield (
                f"The risk system's results for {counted(self.outdated_results, 'position')} are "
                "older than the latest prices. Import them again."
            )
        yield from self.remarks
