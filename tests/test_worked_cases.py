import pytest

from auctions.calculations import CALCULATIONS as AUCTIONS
from collateral.calculations import CALCULATIONS as COLLATERAL
from dmp.cases.calculations import CALCULATIONS as CASES
from tests.worked import check_worked_case, worked_cases
from waterfall.calculations import CALCULATIONS as WATERFALL

CALCULATIONS = AUCTIONS | COLLATERAL | CASES | WATERFALL


@pytest.mark.parametrize("name", worked_cases())
def test_worked_case(name):
    check_worked_case(name, lambda document: CALCULATIONS[document["calc"]](document))
