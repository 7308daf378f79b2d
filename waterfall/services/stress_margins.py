"""While stricter measures apply, an account's margin is at least its worst stress loss."""

from collections.abc import Iterator
from datetime import date, timedelta

from django.db.models import Max

from dmp.books.models import Book
from dmp.members.models import Account, Member
from dmp.members.requirements import AddOn
from dmp.risk.services.accounts import active_accounts
from dmp.rulebooks.services import in_force
from waterfall import access
from waterfall.models import StressResult
from waterfall.rulebooks import SECTION
from waterfall.rules.stress_margin import Imported, Modelled, add_on
from waterfall.services.stress_model import margins_in

# Older results of the risk system yield to the model's, where it prices the whole account.
FRESH = timedelta(days=7)


def add_ons(book: Book, member: Member | None = None) -> list[AddOn]:
    under_measures = sorted(set(access.measures(book).values_list("fund", flat=True)))
    return [each for fund in under_measures for each in _in_fund(book, fund, member)]


def _in_fund(book: Book, fund: str, member: Member | None) -> Iterator[AddOn]:
    held = active_accounts(book)
    accounts = list(held.filter(member=member) if member else held)
    margins, today = margins_in(book, fund), book.today()
    multiple = in_force(book, SECTION).stricter_margin_multiple
    day, risks = _imported(book, fund, accounts)
    run = book.stress_runs.counting().filter(fund=fund).first()
    modelled = {e.account: Modelled(run.date, e) for e in run.outcome.accounts} if run else {}
    for account in accounts:
        label, margin = account.label, book.from_minor(margins[account.label])
        theirs = Imported(day, risks[label], day >= today - FRESH) if label in risks else None
        amount, basis = add_on(margin, theirs, modelled.get(label), multiple)
        if margin or amount:
            yield AddOn(account, fund, margin, amount, basis)


def _imported(book: Book, fund: str, accounts: list[Account]) -> tuple[date, dict[str, int]]:
    """The risk system's latest day, and each account's largest loss above its margin then."""
    today = book.today()
    stored = StressResult.objects.filter(member__book=book, fund=fund, date__lte=today)
    day = stored.order_by("-date").values_list("date", flat=True).first() or today
    named = {(e.member_id, name): e.label for e in accounts for name in (e.code, e.label)}
    # The file's names are the risk system's own, but a proprietary account is the house's.
    houses = {e.member_id: e.label for e in reversed(accounts) if e.kind == Account.Kind.HOUSE}
    worst = stored.filter(date=day).values_list("member", "account", "kind").annotate(Max("risk"))
    risks: dict[str, int] = {}
    for member, name, kind, risk in worst:
        if label := named.get((member, name), houses.get(member) if kind == "proprietary" else ""):
            risks[label] = risks.get(label, 0) + max(risk, 0)
    return day, risks
