"""XML and HTML. Only the ECB's rates are a table; the rest is refused by its real name."""

import io
import re
from functools import partial
from typing import Any

from dmp.core.errors import Invalid
from dmp.tables.xml_files import XmlFile

SAVE_AGAIN = "whatever its name says; open it in a spreadsheet, and save it as .xlsx or CSV"
# Reporting tools often give these the ending .xls.
DISGUISED = {
    r"<(!doctype html|html|table)[\s>]": "a web page (HTML)",
    r"<(\w+:)?Workbook\s[^<]*office:spreadsheet": "in Excel's XML Spreadsheet 2003 format",
    r"<office:document\s": "a flat OpenDocument file",
}
START = re.compile(
    rb"\s*<(\?xml|!|\w+:|Envelope|Cube|(html|head|meta|body|style|table)[\s>]"
    # Any other root, but not a title such as "<Draft> trades".
    rb"|\w+(\s[^<>]*)?>\s*<|\w+\s+xmlns)",
    re.IGNORECASE,
)


def is_markup(utf8: bytes) -> bool:
    return bool(START.match(utf8[:5000]))


def markup_rows(text: str) -> list[list[Any]]:
    head = text[:20_000]
    # XML Spreadsheet 2003 has a Table too, so the earliest sign decides.
    signs = ((re.search(sign, head, re.IGNORECASE), name) for sign, name in DISGUISED.items())
    found = sorted((match.start(), name) for match, name in signs if match)
    if found:
        raise Invalid.at("file", f"is {found[0][1]}, {SAVE_AGAIN}")
    file = XmlFile(partial(io.BytesIO, text.encode()), encoding="utf-8")
    days = file.records(lambda path, attributes: path[-1] == "Cube" and "time" in attributes)
    rates = [
        [day.attrib["time"], rate.get("currency", ""), _native(rate.get("rate", ""))]
        for _, day in days
        for rate in day
    ]
    if not rates:
        raise Invalid.at("file", "this XML is not a format that we read")
    return [["date", "currency", "rate"], *rates]


def _native(number: str) -> Any:
    """XML has one spelling for numbers, so they need no convention."""
    return float(number) if re.fullmatch(r"\d+(\.\d+)?", number) else number
