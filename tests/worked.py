"""The worked cases: a calculation document each, with a subset of its result."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

from dmp.core.documents import read_json

FOLDER = Path(__file__).parent / "worked_cases"
RATIOS = {"junior", "senior", "haircut", "yield", "modified_duration", "accrued", "volatility"}


def worked_cases(pattern="*"):
    return sorted(path.stem for path in FOLDER.glob(f"{pattern}.json"))


def worked_case(name):
    return read_json((FOLDER / f"{name}.json").read_text())


def check_worked_case(name, calculate):
    case = worked_case(name)
    result = calculate(case["input"])
    assert result["working"]
    assert_subset(case["expect"], result, Decimal(case.get("tolerance", 0)))


def assert_subset(expected, actual, tolerance=Decimal(0), path=("result",)):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_subset(value, actual[key], tolerance, (*path, key))
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(expected, actual, strict=True)):
            assert_subset(*pair, tolerance, (*path, index))
    elif isinstance(expected, str) and _is_number(expected):
        is_ratio = path[-1] in RATIOS and "used" not in path
        allowed = Decimal("0.000001") if is_ratio else tolerance
        assert isinstance(actual, str), path
        assert abs(Decimal(actual) - Decimal(expected)) <= allowed, (path, actual, expected)
    else:
        assert (type(actual), actual) == (type(expected), expected), path


def _is_number(text):
    try:
        return Decimal(text).is_finite()
    except InvalidOperation:
        return False
