"""Fictional data goes in as files, through the reader and the checks that real data meets."""

from collections.abc import Iterable
from itertools import chain, islice

from stdnum import iban, isin
from stdnum.iso7064 import mod_97_10

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.files.loading import load, read
from dmp.tables.writer import write_csv

OPTIONS = {"decimal": "."}
ROWS_IN_A_PART = 25


def feed(book: Book, kind: str, rows: Iterable[Json]) -> None:
    """Every row has the first one's keys."""
    rest = iter(rows)
    if first := next(rest, None):
        content = write_csv(
            chain([list(first)], ([row[key] for key in first] for row in chain([first], rest)))
        )
        load(book, kind, read(kind, content, OPTIONS), OPTIONS, keep=True)


def feed_in_parts(book: Book, kind: str, rows: Iterable[Json]) -> None:
    """For a kind that is saved row by row, while bids on SQLite wait."""
    rest = iter(rows)
    while part := list(islice(rest, ROWS_IN_A_PART)):
        feed(book, kind, part)


def fictional_isin(name: str) -> str:
    body = "XS" + "".join(filter(str.isalnum, name.upper())).rjust(9, "0")[-9:]
    return body + isin.calc_check_digit(body)


def fictional_lei(number: int) -> str:
    body = f"0000EXAMPLE{number:07}"
    return body + mod_97_10.calc_check_digits(body)


def fictional_iban(number: int) -> str:
    """At the bank code 00000000, which no bank has."""
    return f"DE{iban.calc_check_digits(f'DE00{number:018}')}{number:018}"
