"""Small files for the reader, and a table saved in each format of workbook."""

import io
import struct
import zipfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt

from dmp.files.services import read

SAMPLES = Path(__file__).parent / "samples"
ERROR = object()
NOT_AVAILABLE = 0x2A
LEG = "legType,legSpread,interestFixedAmount,notional,periodStartVNS"
HEAD = (
    "internalTradeID,tradeType,currency,payEffectiveDate,rcvEffectiveDate,terminationDate,"
    f"{LEG},{LEG}\n"
)
VARYING = HEAD + (
    "V,VNS,EUR,6/6/2025,6/9/2025,6/6/2028,FIX,1,,100,6/6/2025,FLOAT,,,100,6/9/2025\n"
    "Z,IRS,EUR,6/6/2025,6/6/2025,6/6/2028,FIX,,12453,,,FLOAT,20,,300,\n"
    "V,VNS,EUR,6/6/2025,,6/6/2028,FIX,3,,300,6/6/2027,,,,,\n"
    "V,VNS,EUR,6/6/2025,6/9/2025,6/6/2028,FIX,2.125,,200,6/6/2026,FLOAT,,,50,6/9/2026\n"
)


@dataclass
class Shown:
    """A number in a format, and how it then looks."""

    number: float
    format: str
    text: str


def table_of(kind, content, **options):
    return read(kind, content.encode() if isinstance(content, str) else content, options).checked()


def rows_of(kind, content, **options):
    return list(table_of(kind, content, **options))


def sample(name):
    return table_of(name.partition("__")[0], (SAMPLES / name).read_bytes())


def zipped(parts):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def parts_of(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {name: archive.read(name) for name in archive.namelist()}


def _cells(rows):
    return ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row))


def xlsx(rows, hidden_rows=(), hidden_columns=()):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True, "default_date_format": "d mmm yy"}) as book:
        sheet = book.add_worksheet("Data")
        for r, c, cell in _cells(rows):
            if cell is ERROR:
                sheet.write_formula(r, c, "=NA()", None, "#N/A")
            elif isinstance(cell, Shown):
                sheet.write(r, c, cell.number, book.add_format({"num_format": cell.format}))
            else:
                sheet.write(r, c, cell)
        for r in hidden_rows:
            sheet.set_row(r, options={"hidden": True})
        for c in hidden_columns:
            sheet.set_column(c, c, options={"hidden": True})
    return out.getvalue()


def xls(rows, hidden_rows=(), hidden_columns=()):
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for r, c, cell in _cells(rows):
        if cell is ERROR:
            sheet.row(r).set_cell_error(c, NOT_AVAILABLE)
        elif isinstance(cell, Shown):
            sheet.write(r, c, cell.number, xlwt.easyxf(num_format_str=cell.format))
        elif isinstance(cell, date):
            sheet.write(r, c, cell, xlwt.easyxf(num_format_str="d mmm yy"))
        else:
            sheet.write(r, c, cell)
    for line in (*map(sheet.row, hidden_rows), *map(sheet.col, hidden_columns)):
        line.hidden = True
    book.save(out)
    return out.getvalue()


def _ods_cell(cell):
    if cell is ERROR:
        about, text = 'table:formula="of:=NA()" calcext:value-type="error"', "#N/A"
    elif isinstance(cell, Shown):
        kind = "percentage" if "%" in cell.format else "float"
        about, text = f'office:value-type="{kind}" office:value="{cell.number}"', cell.text
    elif isinstance(cell, date):
        about, text = f'office:value-type="date" office:date-value="{cell}"', f"{cell:%m/%d/%y}"
    elif isinstance(cell, str):
        about, text = 'office:value-type="string"', escape(cell)
    else:
        about, text = f'office:value-type="float" office:value="{cell}"', cell
    note = "<office:annotation><text:p>A comment</text:p></office:annotation>"
    return f"<table:table-cell {about}>{note}<text:p>{text}</text:p></table:table-cell>"


def ods_of(table):
    content = f'<office:document-content><table:table table:name="Data">{table}</table:table>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": f"{content}</office:document-content>"})


def ods(rows, hidden_rows=(), hidden_columns=()):
    """With the empty cells and rows that LibreOffice pads a sheet with."""

    def shown(at, hidden):
        return ' table:visibility="collapse"' * (at in hidden)

    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    columns = (f"<table:table-column{shown(c, hidden_columns)}/>" for c in range(len(rows[0])))
    lines = (
        f"<table:table-row{shown(r, hidden_rows)}>{''.join(map(_ods_cell, row))}{rest}"
        for r, row in enumerate(rows)
    )
    padding = f'<table:table-row table:number-rows-repeated="1048000">{rest}'
    return ods_of("".join([*columns, *lines, padding]))


def _record(kind, body=b""):
    def number(n):
        return bytes([n]) if n < 128 else bytes([n % 128 + 128, n // 128])

    return number(kind) + number(len(body)) + body


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_cell(column, cell, formats):
    if isinstance(cell, date):
        cell = Shown((cell - date(1899, 12, 30)).days, "d mmm yy", "")
    if isinstance(cell, Shown):
        formats.append(cell.format)
        return _record(5, struct.pack("<IId", column, len(formats), cell.number))
    head = struct.pack("<II", column, 0)
    if cell is ERROR:
        return _record(3, head + bytes([NOT_AVAILABLE]))
    if isinstance(cell, str):
        return _record(6, head + _wide(cell))
    return _record(5, head + struct.pack("<d", cell))


def xlsb(rows, hidden_rows=(), hidden_columns=()):
    formats = []
    sheet = _record(129) + _record(148, struct.pack("<4I", 0, len(rows), 0, len(rows[0])))
    for c in hidden_columns:
        sheet += _record(60, struct.pack("<4IH", c, c, 2000, 0, 1))
    sheet += _record(145)
    for r, row in enumerate(rows):
        sheet += _record(0, struct.pack("<IIH3BI", r, 0, 300, 0, 0x10 * (r in hidden_rows), 0, 0))
        sheet += b"".join(_xlsb_cell(c, cell, formats) for c, cell in enumerate(row))
    own = dict(enumerate(formats, 164))
    styles = _record(615, struct.pack("<I", len(own)))
    styles += b"".join(_record(44, struct.pack("<H", id) + _wide(code)) for id, code in own.items())
    styles += _record(617, struct.pack("<I", len(own) + 1))
    styles += b"".join(_record(47, struct.pack("<HH12x", 0, id)) for id in (0, *own))
    entry = _record(156, struct.pack("<II", 0, 1) + _wide("rId1") + _wide("Data"))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'.format
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": link(f"{kind}/officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": entry + _record(144) + _record(157) + _record(132),
            "xl/_rels/workbook.bin.rels": link(f"{kind}/worksheet", "worksheets/sheet1.bin"),
            "xl/styles.bin": styles + _record(618),
            "xl/worksheets/sheet1.bin": sheet + _record(146) + _record(130),
        }
    )


WORKBOOKS = [xlsx, xls, ods, xlsb]
