from collections.abc import Iterator

from django.urls import reverse

from collateral.rulebooks import SECTION
from collateral.services import in_default
from dmp import registry
from dmp.cases.models import Case
from dmp.core.words import counted
from dmp.registry import Step
from dmp.risk import cash


def collateral_to_sell(case: Case) -> Iterator[Step]:
    url = reverse("CaseCollateral", args=[case.pk])
    if unsold := in_default.still_to_sell(case):
        yield Step(
            f"Sell {counted(len(unsold), 'holding')} of collateral, and record the proceeds", url
        )
    elif not in_default.pledged(case).exists():
        yield Step("Load the defaulter's collateral: none is on record", url)


registry.rulebook_sections.add(SECTION.name, SECTION)
registry.collateral_values.fill(in_default.pool_values)
registry.port_collateral.fill(in_default.port)
cash.collateral_cash.fill(in_default.cash_held)
registry.case_steps.add("collateral", collateral_to_sell)
