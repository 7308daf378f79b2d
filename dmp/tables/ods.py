"""OpenDocument spreadsheets. A row or a cell may stand for a million like it."""

import re
from datetime import date
from typing import Any

from dmp.tables.sheets import NOT_CALCULATED, SOME_ERROR, Extent, Sheet, as_shown, walk_xml

CELLS = ("table-cell", "covered-table-cell")
SPACES = ("p", "s", "tab", "line-break")
# Comments and drawings hold text, and even tables, that are no cell's value.
ASIDES = ("annotation", "frame", "shapes", "custom-shape", "dde-links", "tracked-changes")
ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


def read_ods(content: bytes) -> list[Sheet]:
    reader = _Reader()
    walk_xml(content, reader.start, reader.end, reader.text)
    return reader.sheets


def _repeats(about: dict[str, str], what: str) -> int:
    return max(int(about.get(f"number-{what}-repeated", 1)), 1)


def _is_hidden(about: dict[str, str]) -> bool:
    return about.get("visibility", "visible") != "visible"


def _value(about: dict[str, str], shown: str) -> Any:
    kind = about.get("value-type", "")
    if kind == "error" or ("formula" in about and ERROR.fullmatch(shown)):
        return shown if shown.startswith("#") else SOME_ERROR
    if kind == "percentage" or (kind == "float" and shown.endswith("%")):
        return as_shown(float(about["value"]), "0%")
    if kind in ("float", "currency"):
        number = float(about["value"])
        if re.fullmatch(r"0\d+", shown):
            return as_shown(number, "0" * len(shown))
        return as_shown(number, "0E+0") if "E+" in shown else number
    if kind == "date":
        return date.fromisoformat(about["date-value"][:10])
    if kind == "boolean":
        return about["boolean-value"] == "true"
    if "formula" in about and not kind and not about.get("paragraph"):
        return NOT_CALCULATED
    return about.get("string-value") or shown


class _Reader:
    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.hidden_styles: set[str] = set()
        self.style = ""
        self.asides = self.row = self.column = 0
        self.open: dict[str, dict[str, str]] = {}
        self.shown: list[str] = []
        # Of the open sheet: each value, with the rows and columns that it fills.
        self.values: list[tuple[range, range, Any]] = []
        # Over all sheets, so that many small ones cannot add up without a limit.
        self.extent = Extent()
        self.rows_before = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self.asides += name in ASIDES
        if self.asides:
            return
        about = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if name in CELLS:
            # LibreOffice states the type twice, and only one of them says that it is an error.
            if attributes.get("calcext:value-type") == "error":
                about["value-type"] = "error"
            self.open["cell"], self.shown = about, []
        elif name in SPACES and "cell" in self.open:
            self.open["cell"]["paragraph"] = "yes"
            self.shown.append(" ")
        else:
            self._start_part(name, about)

    def _start_part(self, name: str, about: dict[str, str]) -> None:
        if name == "style":
            self.style = about.get("name", "")
        elif name == "table-properties" and about.get("display") == "false":
            self.hidden_styles.add(self.style)
        elif name == "table":
            hidden = about.get("style-name") in self.hidden_styles
            self.sheets.append(Sheet(about.get("name", ""), hidden))
            self.row = self.column = 0
        elif name == "table-column":
            first, self.column = self.column, self.column + _repeats(about, "columns")
            if _is_hidden(about):
                self.sheets[-1].hide_columns(first, self.column - 1)
        elif name == "table-row":
            self.open["row"], self.column = about, 0

    def text(self, text: str) -> None:
        if not self.asides and "cell" in self.open:
            self.shown.append(text)

    def end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if self.asides:
            self.asides -= name in ASIDES
        elif name in CELLS:
            self._end_cell(self.open.pop("cell"))
        elif name == "table-row":
            self.row += _repeats(self.open.pop("row"), "rows")
        elif name == "table":
            self._fill(self.sheets[-1])

    def _end_cell(self, about: dict[str, str]) -> None:
        rows = range(self.row, self.row + _repeats(self.open["row"], "rows"))
        columns = range(self.column, self.column + _repeats(about, "columns"))
        self.column = columns.stop
        sheet = self.sheets[-1]
        if not sheet.is_hidden and (value := _value(about, "".join(self.shown).strip())) != "":
            # A repeated cell counts once: a few bytes must not ask for gigabytes.
            self.extent.add(self.rows_before + rows[-1], columns[-1])
            self.values.append((rows, columns, value))
            if _is_hidden(self.open["row"]) and rows[0] not in sheet.hidden_rows:
                self.extent.check()
                sheet.hidden_rows.update(rows)

    def _fill(self, sheet: Sheet) -> None:
        self.extent.check()
        for rows, columns, value in self.values:
            for row in rows:
                sheet.put(row, columns[-1], value)
                sheet.rows[row][columns[0] : columns.stop] = [value] * len(columns)
        self.values, self.rows_before = [], self.extent.rows
