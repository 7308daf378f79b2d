"""The risk that each group still holds: estimated on request, and read back at no cost."""

from collections.abc import Sequence
from decimal import Decimal

from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import OpenRisk
from dmp.core.words import counted
from dmp.risk.models import MeasuredRisk
from dmp.risk.services.estimates import estimate, trade_count
from dmp.users.models import User


def measure(by: User, case: Case) -> None:
    """The simulations run before the lock is taken. A trade meanwhile shows as one since."""
    groups = case.groups.still_open().select_related("group")
    found = {each: _measured(each) for each in groups if access.open_count(each)}
    with writing(case.book):
        for portfolio, figures in found.items():
            MeasuredRisk.objects.update_or_create(portfolio=portfolio, defaults=figures)
        text = f"Estimated the open risk of {counted(len(found), 'group')}."
        case.record(by, "risk.measured", text)


def _measured(portfolio: CaseGroup) -> dict[str, object]:
    seen = {
        "trades_seen": trade_count(portfolio),
        "overrides_seen": portfolio.margin_overrides.filter(cluster="").count(),
    }
    found = estimate(portfolio)
    return {
        "at": portfolio.book.now(),
        "minor": None if found.figure is None else found.figure.minor,
        "is_risk_systems": found.override is not None,
        **seen,
    }


def last_known(case: Case, portfolios: Sequence[CaseGroup]) -> dict[int, OpenRisk]:
    """The newer of the risk system's figure and the estimate. Before either, the margin that the
    liquidated accounts had at the default."""
    if not portfolios:
        return {}
    measured = {m.portfolio_id: m for m in MeasuredRisk.objects.filter(portfolio__case=case)}
    liquidated = case.accounts.liquidating().values("account")
    frozen: dict[int, Decimal] = {}
    for group, amount in case.margins.filter(account__in=liquidated).values_list("group", "amount"):
        frozen[group] = frozen.get(group, Decimal(0)) + amount
    return {
        each.pk: _last_known(each, measured.get(each.pk), frozen.get(each.group_id))
        for each in portfolios
    }


def _last_known(portfolio: CaseGroup, own: MeasuredRisk | None, frozen: Decimal | None) -> OpenRisk:
    book, trades = portfolio.book, trade_count(portfolio)
    entered = list(portfolio.margin_overrides.filter(cluster="").order_by("pk"))
    if len(entered) > (own.overrides_seen if own else 0):
        last = entered[-1]
        return OpenRisk(book.money(last.amount), "risk system's margin", trades - last.trades_seen)
    if own and own.minor is not None:
        source = "risk system's margin" if own.is_risk_systems else "margin estimated"
        basis = f"{source}, {book.local(own.at):%a %H:%M}"
        return OpenRisk(book.from_minor(own.minor), basis, trades - own.trades_seen)
    lacking = ", as an estimate lacks data" if own else ""
    if frozen is None:
        return OpenRisk(None, f"no margin known{lacking}", 0)
    return OpenRisk(book.money(frozen), f"margin at default{lacking}", trades)
