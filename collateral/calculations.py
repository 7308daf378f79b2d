from collateral.rulebooks import SECTION
from collateral.rules.document import PoolDocument
from collateral.rules.result import pool_result
from dmp.core.calculations import Calculation
from dmp.core.documents import Json, parse


def collateral(data: Json) -> Json:
    pool = parse(PoolDocument, data)
    pool.check()
    stated = pool.model_dump(include={"yield_shift", "method"}, exclude_none=True)
    if pool.yield_shift is not None:
        stated["yield_shifts"] = {}
    return pool_result(pool, SECTION.shipped(pool.rulebook, pool.parameters | stated))


CALCULATIONS: dict[str, Calculation] = {"collateral": collateral}
