"""The survivors of a case, and the margins that it froze."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from dmp.cases.models import Case, CaseGroup
from dmp.members.models import Member


def survivors(case: Case) -> QuerySet[Member]:
    return case.book.members.active().clearing()


def _summed(case: Case, owner: str, **filters: Any) -> dict[str, dict[str, Decimal]]:
    totals: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    rows = case.margins.filter(**filters).order_by("group__code")
    for key, group, amount in rows.values_list(owner, "group__code", "amount"):
        totals[key][group] += amount
    return totals


def member_margins(case: Case) -> dict[str, dict[str, Decimal]]:
    """By member and group, the defaulter's included."""
    return _summed(case, "account__member__code")


def account_margins(case: Case) -> dict[str, dict[str, Decimal]]:
    """The defaulter's, by account and group."""
    return _summed(case, "account__label", account__member=case.member_id)


def cluster_margins(portfolio: CaseGroup, cluster: str) -> dict[str, Decimal]:
    """By member. The group's figures stand in where the risk system gave none for the cluster."""
    frozen = portfolio.case.margins.filter(group=portfolio.group_id)
    narrow = cluster and frozen.filter(cluster=cluster).exists()
    scope = {"group": portfolio.group_id} | ({"cluster": cluster} if narrow else {})
    margins = _summed(portfolio.case, "account__member__code", **scope)
    return {member: sum(own.values(), Decimal(0)) for member, own in margins.items()}
