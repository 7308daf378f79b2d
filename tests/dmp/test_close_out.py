"""The close-out is a typed value, and JSON only where it is stored."""

from dataclasses import FrozenInstanceError

import pytest

from dmp.cases.models import CalculationRun, Case
from dmp.cases.rules.close_out import CloseOutDocument, settle_accounts
from dmp.cases.rules.close_out_result import CloseOut
from dmp.cases.services.losses import close_out_terms
from dmp.cases.services.stored import stored_close_out
from dmp.core.documents import parse
from dmp.core.errors import Invalid
from dmp.core.money import Money


def test_a_result_is_frozen_money_and_comes_back_whole_from_its_json():
    def account(id, kind, loss, **more):
        return {"id": id, "kind": kind, "groups": {"G": {"margin": 1, "market_loss": loss}}, **more}

    accounts = [account("H", "house", -30), account("C", "client", 100, collateral=60)]
    terms = {"calc": "close_out", "currency": "JPY", "accounts": accounts}
    result = settle_accounts(parse(CloseOutDocument, terms))
    assert result.losses == {"G": Money(10, "JPY")}
    assert result.as_json()["accounts"] == {
        "H": {"loss": "-30", "groups": {"G": "-30"}},
        "C": {"loss": "100", "groups": {"G": "100"}, "shortfall": "40", "surplus": "0"},
    }
    assert CloseOut.from_json(result.as_json(), "JPY") == result
    with pytest.raises(FrozenInstanceError):
        result.accounts["C"].surplus = None


def test_a_case_stores_the_terms_and_the_result_that_it_used(default):
    default.liquidate()
    default.run()
    case, run = Case.objects.get(), CalculationRun.objects.get(kind="close_out")
    terms = close_out_terms(case)
    assert stored_close_out(run) == (terms, settle_accounts(terms))
    assert run.input.keys() == {"calc", "revision", "currency", "accounts", "shared_costs"}
    assert run.input["shared_costs"] == {"PEQ01": "100000.00"}
    with pytest.raises(Invalid, match=r"shared_costs\.PEQ01: has more than 24 digits"):
        close_out_terms(case, {"PEQ01": Money(10**30, "EUR")})
