"""Where our record of a trade is worded otherwise than its FpML, the file says so:

    <?wording {"payLegIndex": ["EUR-EURIBOR-Reuters", "EURIBOR"]}?>

Other programs pass over a processing instruction. Ours takes the second value while the FpML still
gives the first. No amount or rate travels this way.
"""

import json
from datetime import date
from xml.etree.ElementTree import Element

from dmp.cases.rules.swaps import KEYS, PARSERS, SIDES, Swap
from dmp.core.documents import Json
from dmp.tables.xml_files import INSTRUCTION

TARGET = "wording"
WORDS = {
    *(key for key in KEYS if key not in PARSERS and not key.lower().endswith(("currency", "type"))),
    "tradeType",
    *(f"{side}PeriodStartVNS" for side in SIDES),
} - {"internalTradeID"}


def _written(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


def differences(read: Swap, own: Swap) -> Json:
    """By key, both values."""
    first, second = read.terms(), own.terms()
    differing = (key for key in KEYS if first.get(key) != second.get(key))
    return {key: [_written(first.get(key)), _written(second.get(key))] for key in differing}


def instruction(differing: Json) -> str:
    # So that no text can end the instruction.
    content = json.dumps(differing).replace(">", r"\u003e")
    return f"<?{TARGET} {content}?>"


def reworded(swap: Swap, trade: Element) -> Swap:
    note = next((each for each in trade if each.tag == INSTRUCTION + TARGET), None)
    if note is None:
        return swap
    terms = swap.terms()
    try:
        for key, (read, own) in json.loads(note.text or "").items():
            if key not in WORDS or not isinstance(own, str | None):
                raise ValueError
            if _written(terms.get(key)) == read:
                terms[key] = PARSERS[key](own) if own and key in PARSERS else own
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise ValueError(f"its {TARGET} instruction is damaged") from None
    return Swap.from_row(terms)
