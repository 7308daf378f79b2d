"""Running the CCP's own stress test on today's positions. Each day's run is kept for sizings."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import time

from django.db.models import Q

from dmp.approvals.proposals import Proposal
from dmp.audit.services import announce, record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.funds import MAIN
from dmp.jobs.services import job, keep_scheduled, schedule
from dmp.members import funds
from dmp.members.models import Margin
from dmp.risk import services as risk
from dmp.risk.rules.contracts import Contracts, Positions
from dmp.risk.rules.simulation import factors_of
from dmp.risk.services import accounts
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from waterfall.models import StressRun
from waterfall.rulebooks import FUND
from waterfall.rules.stress_model import HeldAccount, stress_test

EVENING = time(20)
OUTDATED = "A run of the stress model that it read has been discarded since. Size the fund again."


def request(by: User | None, book: Book, fund: str = MAIN) -> StressRun:
    with writing(book):
        keep_running(book)
        run = book.stress_runs.create(fund=fund, date=book.today())
        schedule(book, run_stress_model, run_id=run.pk)
        record(book, by, "stress_run.started", f"Started {run}.", about=run)
        return run


def keep_running(book: Book) -> None:
    keep_scheduled(book, stress_each_evening, book.next_business_time(EVENING))


@job(local=True)
def stress_each_evening(book: Book) -> None:
    for fund in funds.with_groups(book):
        request(None, book, fund)


@job(long=True)
def run_stress_model(book: Book, run_id: int) -> None:
    unfinished = book.stress_runs.filter(pk=run_id, result={}, refusal="")
    if run := unfinished.first():
        found = of_today(book, run.fund)
        with writing(book):
            if unfinished.update(**found):
                announce(book, "stress_run.finished", run)


def of_today(book: Book, fund: str) -> Json:
    """The fields of a finished run: its day, and its result or its refusal."""
    today = book.today()
    try:
        held, contracts = _held(book, fund)
        history = risk.history(book, factors_of(contracts, [e.positions for e in held]), today)
        outcome = stress_test(held, contracts, history, today, in_force(book, FUND))
    except Refused as refusal:
        return {"date": today, "refusal": str(refusal)}
    return {"date": today, "result": outcome.as_json()}


def _held(book: Book, fund: str) -> tuple[list[HeldAccount], Contracts]:
    """Every account with positions or margin in the fund's groups."""
    groups = set(book.groups.filter(fund=fund).values_list("code", flat=True))
    singly = accounts.held_singly(book)
    apart = singly.values_list("pk", flat=True)
    columns = ("account__label", "instrument", "instrument__code", "quantity")
    rows = list(singly.filter(instrument__group__fund=fund).values_list(*columns))
    # The risk system's results for a contract say nothing of these scenarios.
    contracts = risk.contracts_of(book, {id for _, id, _, _ in rows}, purposes=())
    quantities: dict[str, dict[int, int]] = defaultdict(dict)
    unpriced = defaultdict(list)
    for label, id, code, quantity in rows:
        quantities[label][id] = quantity
        if id not in contracts.sensitivities and id not in contracts.revalued:
            unpriced[label].append(code)
    ours = Q(instrument__group__fund=fund) | Q(instrument__group=None)
    bare = accounts.without_sensitivities(book, apart).filter(ours)
    for label, code in bare.values_list("account__label", "instrument__code"):
        unpriced[label].append(code)
    summed: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (label, group, factor), value in accounts.account_risks(book, apart).items():
        if group in groups:
            summed[label][factor] += value
    margins = margins_in(book, fund)
    labels = {*quantities, *summed, *unpriced, *+margins}
    held = [
        HeldAccount(
            each.label,
            each.member.code,
            each.is_client,
            book.from_minor(margins[each.label]),
            Positions(quantities[each.label], summed[each.label]),
            unpriced[each.label],
        )
        for each in accounts.active_accounts(book)
        if each.label in labels
    ]
    return held, contracts


def margins_in(book: Book, fund: str) -> Counter[str]:
    """As imported, by account, in minor units."""
    margins = Counter[str]()
    stored = Margin.objects.filter(group__book=book, group__fund=fund)
    for label, amount in stored.values_list("account__label", "amount"):
        margins[label] += book.money(amount).minor
    return margins


def check_discardable(run: StressRun) -> None:
    if run.refusal or not run.result:
        raise Refused("Only a run that has finished, and still counts, can be discarded.")


@dataclass
class DiscardRun(Proposal):
    """For a run on wrong positions, margins or history."""

    kind = "discard_stress_run"
    run: StressRun
    reason: str

    def title(self) -> str:
        return f"Discard {self.run}"

    def describe(self) -> list[str]:
        check_discardable(self.run)
        return [
            f"{self.run} no longer counts for sizings or margins. {self.reason}",
            "A sizing that read it can no longer be published. A published one stands.",
        ]

    def execute(self, by: User) -> StressRun:
        run, book = self.run, self.run.book
        run.refusal = f"Discarded. {self.reason}"
        run.save(update_fields=["refusal"])
        run.sizings.filter(published_on=None, refusal="").update(refusal=OUTDATED)
        record(book, by, "stress_run.discarded", f"Discarded {run}. {self.reason}", about=run)
        return run
