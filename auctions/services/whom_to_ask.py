"""Whom to ask for quotes for bonds, going by the members' bond trading sheets."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from auctions.models import BondSheet, rules_of
from auctions.services import buy_ins
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.market.models import Instrument

# The fewer that are asked, the less the market learns of the position.
USUALLY_AT_MOST = 5


@dataclass(frozen=True)
class Shortlist:
    """Members by their codes, those with the most margin in the cluster first."""

    cluster: str
    on_sheet: list[str]
    suggested: list[str]
    why: str


def shortlists(portfolio: CaseGroup, *, short: bool = False) -> Iterator[Shortlist]:
    """For each cluster with long bonds, or with short ones."""
    held = cases.open_book(portfolio.case, portfolio.group)
    bonds = held.filter(instrument__type=Instrument.Type.BOND)
    rows = list(bonds.values_list("instrument", "instrument__cluster", "net"))
    for cluster in sorted({cluster for _, cluster, net in rows if (net < 0) == short}):
        yield _shortlist(portfolio, cluster, short=short)


def _shortlist(portfolio: CaseGroup, cluster: str, *, short: bool) -> Shortlist:
    margins = cases.cluster_margins(portfolio, cluster)
    codes = (each.code for each in buy_ins.relevant_members(portfolio, [cluster]))
    relevant = sorted(codes, key=lambda code: (-margins.get(code, Decimal(0)), code))
    sheets = BondSheet.objects.filter(member__book=portfolio.book, cluster=cluster)
    listed = set(sheets.values_list("member__code", flat=True))
    on_sheet = [code for code in relevant if code in listed]
    if short:
        why = "All relevant members: once they were asked, the loss test no longer binds."
        return Shortlist(cluster, on_sheet, relevant, why)
    least = rules_of(portfolio.case).public_sale_least_invited
    chosen = on_sheet[: max(USUALLY_AT_MOST, least)]
    others = [code for code in relevant if code not in listed][: max(least - len(chosen), 0)]
    if not chosen:
        why = "No trading sheet lists this cluster, so these are the largest relevant members."
    elif others:
        why = f"Too few sheets list it for a public request, so add {', '.join(others)}."
    else:
        why = "Their sheets list this cluster, and they have the most margin in it."
    return Shortlist(cluster, on_sheet, chosen + others, why)
