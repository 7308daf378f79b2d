from dmp.cases.rules.close_out import CloseOutDocument, close_out
from dmp.core.calculations import Calculation
from dmp.core.documents import parse

CALCULATIONS: dict[str, Calculation] = {
    "close_out": lambda data: close_out(parse(CloseOutDocument, data))
}
