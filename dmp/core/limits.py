"""What a request may hold. Each limit lies well above real use."""

MEGABYTE = 2**20

UPLOAD_BYTES = 150 * MEGABYTE
UNPACKED_BYTES = 600 * MEGABYTE
JSON_BYTES = 20 * MEGABYTE
# Until its credential has been checked.
STRANGER_BYTES = MEGABYTE
FORM_FIELDS = 5000
ROWS = 2_500_000
COLUMNS = 500
CELLS = 40_000_000
NESTING = 20
# Of a refused file. The rest are counted.
LISTED_PROBLEMS = 1000
CAUSE_CHARACTERS = 400
BID_LINES = 200
UNITS = 1_000_000
# Quantities and minor units are stored in 64 bits, and are summed there.
LARGEST_WHOLE = 10**16
