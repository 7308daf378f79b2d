"""What a request may hold. Each limit lies well above real use."""

from dataclasses import dataclass

MEGABYTE = 2**20

UPLOAD_BYTES = 150 * MEGABYTE
UNPACKED_BYTES = 600 * MEGABYTE
FILES_IN_ZIP = 500
JSON_BYTES = 20 * MEGABYTE
# Until its credential has been checked.
STRANGER_BYTES = MEGABYTE
FORM_FIELDS = 5000
ROWS = 2_500_000
COLUMNS = 500
# A spreadsheet may save this many cells in a row, nearly all of them empty.
SHEET_COLUMNS = 16_384
ROW_CHARACTERS = 1_000_000
XML_BYTES = 30 * MEGABYTE
# XML that is read as a stream may be as large as any file. These bound what is held of it.
XML_RECORD_BYTES = 4 * MEGABYTE
XML_NESTING = 100
XML_NAMES = 10_000
XML_NAME_CHARACTERS = 1000
TOML_CHARACTERS = 200_000
# Of one JSON file in an evidence pack, which is held in memory whole.
EVIDENCE_BYTES = 100 * MEGABYTE
EVIDENCE_VALUES = 6_000_000
CELLS = 40_000_000
NESTING = 20
# Of a refused file. The rest are counted.
LISTED_PROBLEMS = 1000
CAUSE_CHARACTERS = 400
BID_LINES = 200
UNITS = 1_000_000
# Quantities and minor units are stored in 64 bits, and are summed there.
LARGEST_WHOLE = 10**16


@dataclass(frozen=True)
class Bound:
    """A tighter limit for one kind of input, and the sentence that explains it."""

    rows: int
    json_bytes: int
    # Unpacked. The table may be one sheet of a larger workbook.
    file_bytes: int
    rule: str


BID = Bound(
    BID_LINES,
    json_bytes=MEGABYTE,
    file_bytes=10 * MEGABYTE,
    rule=f"A bid has at most {BID_LINES} lines.",
)
