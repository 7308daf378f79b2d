from dmp.core.calculations import Calculation
from dmp.core.documents import parse
from dmp.risk.rules.document import RiskDocument, risk

CALCULATIONS: dict[str, Calculation] = {
    "risk": lambda data: risk(parse(RiskDocument, data)).as_json()
}
