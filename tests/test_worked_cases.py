import pytest

from dmp.config.calculations import calculate
from tests.worked import check_worked_case, worked_cases


@pytest.mark.parametrize("name", worked_cases())
def test_worked_case(name):
    check_worked_case(name, calculate)
