"""Payment references, in the form of ISO 11649: RF, two check digits, then what is being paid.

A reference follows from the record's number, so nothing is stored and every record has one."""

import re
from enum import StrEnum
from typing import NamedTuple

from stdnum.iso7064 import mod_97_10


class Series(StrEnum):
    CALL = "CALL"
    INVOICE = "INV"
    PAYMENT = "PAY"
    RETURN = "RET"


DRILL = "DRILL"
PATTERN = re.compile(rf"RF[0-9]{{2}}({DRILL})?({'|'.join(Series)})([0-9]{{8}})")


class Reference(NamedTuple):
    series: Series
    number: int
    drill: bool = False

    def __str__(self) -> str:
        body = f"{DRILL if self.drill else ''}{self.series}{self.number:08}"
        return f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}"


def references_in(text: str) -> list[Reference]:
    """Those whose check digits hold. Banks break lines anywhere, and people add spaces."""
    found = []
    for match in PATTERN.finditer(re.sub(r"[^A-Z0-9]", "", text.upper())):
        reference = Reference(Series(match[2]), int(match[3]), bool(match[1]))
        if str(reference) == match[0]:
            found.append(reference)
    return list(dict.fromkeys(found))
