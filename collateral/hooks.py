from collections.abc import Iterator

from django.urls import reverse

from collateral.rulebooks import SECTION
from collateral.services import in_default
from collateral.services.pools import holdings
from dmp import registry
from dmp.cases.models import Case
from dmp.registry import Step


def collateral_to_sell(case: Case) -> Iterator[Step]:
    own = holdings(case.book).filter(account__member=case.member_id, purpose="margin")
    url = reverse("CaseCollateral", args=[case.pk])
    unsold = [
        holding
        for holding in own.exclude(asset=case.book.currency).prefetch_related("sales")
        if holding.quantity > sum(sale.quantity for sale in holding.sales.all())
    ]
    if unsold:
        yield Step(f"Sell {len(unsold)} holding(s) of collateral, and record the proceeds", url)
    elif not own.exists():
        yield Step("Load the defaulter's collateral: none is on record", url)


registry.rulebook_sections.add(SECTION.name, SECTION)
registry.collateral_values.fill(in_default.pool_values)
registry.port_collateral.fill(in_default.port)
registry.case_steps.add("collateral", collateral_to_sell)
