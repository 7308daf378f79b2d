from collections.abc import Iterator

from django.urls import reverse

from collateral.rulebooks import SECTION
from collateral.services import in_default
from dmp.cases.models import Case
from dmp.cases.registries import Step, case_steps, collateral_values, port_collateral
from dmp.core.words import counted
from dmp.risk import cash
from dmp.rulebooks.registries import rulebook_sections


def collateral_to_sell(case: Case) -> Iterator[Step]:
    url = reverse("CaseCollateral", args=[case.pk])
    if unsold := in_default.still_to_sell(case):
        yield Step(
            f"Sell {counted(len(unsold), 'holding')} of collateral, and record the proceeds", url
        )
    elif not in_default.pledged(case).exists():
        yield Step("Load the defaulter's collateral: none is on record", url)


rulebook_sections.add(SECTION.name, SECTION)
collateral_values.fill(in_default.pool_values)
port_collateral.fill(in_default.port)
cash.collateral_cash.fill(in_default.cash_held)
case_steps.add("collateral", collateral_to_sell)
