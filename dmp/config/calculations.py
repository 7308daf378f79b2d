"""Every calculation by name. Needs no database, and no Django."""

from functools import cache
from importlib import import_module

from dmp.core.calculations import Calculation, as_stored, minor_units_of
from dmp.core.documents import Json
from dmp.core.errors import Invalid

APPS = ("auctions", "collateral", "dmp.cases", "dmp.risk", "waterfall")


@cache
def calculations() -> dict[str, Calculation]:
    modules = [import_module(f"{app}.calculations") for app in APPS]
    return {name: each for module in modules for name, each in module.CALCULATIONS.items()}


def calculate(document: object) -> Json:
    if not isinstance(document, dict):
        raise Invalid.at("", "a calculation document must be a JSON object")
    # A worked case holds its document under `input`, beside the expected result.
    if "calc" not in document and isinstance(document.get("input"), dict):
        # So does a stored calculation from an evidence pack, beside its `result`.
        document = as_stored(document["input"]) if "result" in document else document["input"]
    name = document.get("calc")
    if not isinstance(name, str) or name not in calculations():
        raise Invalid.at("calc", f"must be one of {', '.join(sorted(calculations()))}")
    with minor_units_of(document):
        return calculations()[name](document)
