"""How two texts of one section differ, and how a parameter's value reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time
from decimal import Decimal
from typing import Any

from dmp.core.parameters import Parameter, RulebookText, Section

NOT_SET = "not set"


def shown(value: Any) -> str:
    match value:
        case None:
            return NOT_SET
        case bool():
            return str(value).lower()
        case Decimal():
            return f"{value:f}"
        case time():
            return value.isoformat("auto" if value.second or value.microsecond else "minutes")
        case list():
            return f"[{', '.join(map(shown, value))}]"
        case dict():
            return f"{{{', '.join(f'{key}: {shown(value[key])}' for key in sorted(value))}}}"
    return str(value)


@dataclass(frozen=True)
class Difference:
    section: str
    name: str
    old: Parameter | None
    new: Parameter | None
    # False if only the basis or the note differs.
    in_value: bool

    def __str__(self) -> str:
        was, now = (shown(each and each.value) for each in (self.old, self.new))
        change = f"{was} becomes {now}" if self.in_value else f"stays {now}"
        why = f" ({self.new.basis}: {self.new.note})" if self.new else ""
        return f"{self.name}: {change}{why}"


def differences(
    section: Section[Any], old: RulebookText, new: RulebookText
) -> Iterator[Difference]:
    """Values are compared as the rules read them, so 1.2 equals 1.20."""
    before, after = section.read(old.values), section.read(new.values)
    for name in new.parameters | old.parameters:
        was, now = old.parameters.get(name), new.parameters.get(name)
        in_value = getattr(before, name) != getattr(after, name)
        if in_value or _source(was) != _source(now):
            yield Difference(section.name, name, was, now, in_value)


def _source(parameter: Parameter | None) -> tuple[str, str] | None:
    return (parameter.basis, parameter.note) if parameter else None
