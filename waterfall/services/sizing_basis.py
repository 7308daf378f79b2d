"""Where a sizing lacks the risk system's stress results, the CCP's own model stands in."""

from collections.abc import Iterator
from datetime import date

from django.db.models import QuerySet

from dmp.core.words import counted
from waterfall.models import Sizing, StressResult, StressRun
from waterfall.rules.parameters import FundParameters
from waterfall.services import stress_model


def imported_results(sizing: Sizing) -> QuerySet[StressResult]:
    own = StressResult.objects.filter(member__book=sizing.book, fund=sizing.fund)
    return own.filter(date__range=(sizing.start, sizing.end))


def runs_for(
    sizing: Sizing, imported: QuerySet[StressResult], rules: FundParameters
) -> list[StressRun]:
    """The last of each day that has no results. If there are neither, a new one, unsaved."""
    book, has_results = sizing.book, imported.exists()
    if has_results and not rules.stress_fills_gaps:
        return []
    kept = book.stress_runs.counting().filter(fund=sizing.fund)
    in_period = kept.filter(date__range=(sizing.start, sizing.end)).order_by("pk")
    last = dict(in_period.values_list("date", "pk"))
    wanted = [pk for day, pk in last.items() if not imported.filter(date=day).exists()]
    if wanted or has_results:
        return list(kept.filter(pk__in=wanted).order_by("date"))
    return [StressRun(book=book, fund=sizing.fund, **stress_model.of_today(book, sizing.fund))]


def in_words(sizing: Sizing, runs: list[StressRun], driving_day: date | None) -> Iterator[str]:
    """The gaps are those of the run that set the size, or else of the latest."""
    if not runs:
        return
    first, last = runs[0].date, runs[-1].date
    days = f"{counted(len(runs), 'day')} from {first} to {last}" if first < last else str(last)
    outside = " That day is outside the period, in which the model was never run."
    yield (
        "The CCP's own stress model stands in where the risk system gave no stress results, on the "
        f"positions of {days}.{'' if sizing.start <= last <= sizing.end else outside}"
    )
    shown = next((each for each in runs if each.date == driving_day), runs[-1])
    when = f"On {shown.date}: " if len(runs) > 1 else ""
    yield from (when + gap for gap in shown.outcome.gaps)
    unpriced = (e for e in runs if any(own.unpriced for own in e.outcome.accounts))
    if others := [str(each.date) for each in unpriced if each is not shown]:
        yield f"The runs of {', '.join(others)} name positions that they could not price."
