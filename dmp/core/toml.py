"""TOML that a user wrote: scenarios and rulebooks. Its size and depth are checked first."""

import re
import tomllib
from decimal import Decimal

import tomlkit
from tomlkit.items import Item

from dmp.core import limits
from dmp.core.documents import (
    MAX_DECIMAL_PLACES,
    TOO_DEEP,
    TOO_LARGE,
    TOO_MANY_DIGITS,
    UNSTORABLE,
    Json,
)
from dmp.core.errors import Invalid

KEY = r"""(?<![\w\\-])(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
# The parser's work grows with the square of a dotted key's parts.
DEEP_KEY = re.compile(rf"(?:{KEY}[ \t]*+\.[ \t]*+){{{limits.NESTING}}}")
LONG_INTEGER = re.compile(r"[\d_]{640}")
# Nearer ones are left to the schema.
FARTHEST_EXPONENT = 100


class NotToml(Invalid):
    """The text breaks the syntax of TOML."""


def read_toml(text: str, field: str = "") -> Json:
    if len(text) > limits.TOML_CHARACTERS:
        raise Invalid.at(field, f"is longer than {limits.TOML_CHARACTERS:,} characters")
    if DEEP_KEY.search(text):
        raise Invalid.at(field, TOO_DEEP)
    try:
        values = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise NotToml.at(field, f"not valid TOML: {error}") from None
    except RecursionError:
        raise Invalid.at(field, TOO_DEEP) from None
    except (ValueError, ArithmeticError):
        raise Invalid.at(field, f"a number{_place_of_long(text)} {TOO_MANY_DIGITS}") from None
    _check(values, field, ())
    return values


def _place_of_long(text: str) -> str:
    found = LONG_INTEGER.search(text)
    return f" in line {len(text[: found.end()].splitlines())}" if found else ""


def _check(value: object, field: str, path: tuple[str, ...]) -> None:
    if len(path) > limits.NESTING:
        raise Invalid.at(field, TOO_DEEP)
    if isinstance(value, int) and abs(value) >= TOO_LARGE:
        raise Invalid.at(".".join(path), TOO_MANY_DIGITS)
    # Written out in full, 1e999999999 would fill the memory.
    if isinstance(value, Decimal) and abs(value.adjusted()) > FARTHEST_EXPONENT:
        small = f"has more than {MAX_DECIMAL_PLACES} decimal places"
        raise Invalid.at(".".join(path), TOO_MANY_DIGITS if value.adjusted() > 0 else small)
    if isinstance(value, str) and UNSTORABLE.search(value):
        raise Invalid.at(".".join(path), "holds a null character")
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            _check(each, field, (*path, str(key)))


def toml_item(value: object) -> Item:
    """As `read_toml` would read it back. A decimal keeps every digit."""
    if isinstance(value, Decimal):
        return tomlkit.value(f"{value:f}" if value.is_finite() else str(float(value)))
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: toml_item(each) for key, each in value.items() if each is not None})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(toml_item, value))
        return array.multiline(any(isinstance(each, list | dict) for each in value))
    return tomlkit.item(value)
