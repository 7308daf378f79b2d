"""Patterns that 0.1.0 made public. The reader no longer uses them."""

import re

IN_A_CURRENCY = re.compile(
    r"(?<=[^\W_])[\s_(\[]+(in )?(EUR|USD|GBP|CHF|JPY|DKK|NOK|SEK|PLN)[)\]]?\s*$", re.IGNORECASE
)
CELL_NAME = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"')
CELL = re.compile(r"<(?:\w+:)?c ([^>]*[^>/])>(.*?)</(?:\w+:)?c>", re.DOTALL)
ATTRIBUTE = re.compile(r'(\w+)="([^"]*)"')
VALUE = re.compile(r"<(?:\w+:)?v>([^<]+)")
FORMULA = re.compile(r"<(?:\w+:)?f[ >/]")
