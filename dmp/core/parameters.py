"""Rulebooks as data: TOML in which every parameter says where it comes from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

from dmp.core.documents import Document, Json, parse
from dmp.core.errors import Invalid
from dmp.core.toml import read_toml

P = TypeVar("P", bound=Document)


class Parameter(Document):
    value: Any
    basis: Literal["published", "assumed"]
    note: str


class RulebookText(Document):
    title: str
    parameters: dict[str, Parameter]

    @property
    def values(self) -> Json:
        return {name: parameter.value for name, parameter in self.parameters.items()}


def read_rulebook(text: str) -> RulebookText:
    return parse(RulebookText, read_toml(text))


@dataclass(frozen=True)
class Section(Generic[P]):
    """One app's part of the rulebooks: a schema, and a folder with one TOML file per rulebook."""

    name: str
    schema: type[P]
    folder: Path
    family: Literal["process", "collateral"] = "process"

    def rulebooks(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.toml"))

    def shipped_text(self, rulebook: str) -> str:
        if rulebook not in self.rulebooks():
            raise Invalid.at("rulebook", f"must be one of {', '.join(self.rulebooks())}")
        return (self.folder / f"{rulebook}.toml").read_text(encoding="utf-8")

    def shipped(self, rulebook: str = "eurex", overrides: Mapping[str, Any] | None = None) -> P:
        return self.read(_shipped_values(self, rulebook) | dict(overrides or {}))

    def read(self, values: Mapping[str, Any]) -> P:
        return parse(self.schema, values, under="parameters")


@cache
def _shipped_values(section: Section[Any], rulebook: str) -> Json:
    return read_rulebook(section.shipped_text(rulebook)).values
