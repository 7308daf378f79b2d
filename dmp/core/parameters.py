"""Rulebooks as data: TOML in which every parameter says where it comes from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

import tomlkit

from dmp.core.documents import Document, Json, parse
from dmp.core.errors import Invalid
from dmp.core.toml import read_toml, toml_item

P = TypeVar("P", bound=Document)
# Modelled: a mechanism in the style of other CCPs' rules, and no CCP's own.
Basis = Literal["published", "assumed", "modelled"]


class Parameter(Document):
    # TOML has no null. A parameter without a value is not set, which only some may be.
    value: Any = None
    basis: Basis
    note: str

    def as_toml(self) -> Json:
        stated = {} if self.value is None else {"value": toml_item(self.value)}
        return stated | {"basis": self.basis, "note": self.note}


class RulebookText(Document):
    title: str
    parameters: dict[str, Parameter]

    @property
    def values(self) -> Json:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def as_toml(self) -> Json:
        parameters = {name: each.as_toml() for name, each in self.parameters.items()}
        return {"title": self.title, "parameters": parameters}

    def with_parameters(self, changed: Mapping[str, Parameter]) -> "RulebookText":
        return RulebookText(title=self.title, parameters={**self.parameters, **changed})


class ShippedText(RulebookText):
    """A shipped file may state only how it differs from another."""

    based_on: str = ""


@lru_cache(maxsize=64)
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
        return list(_files(self.folder))

    def shipped_text(self, rulebook: str) -> str:
        """Whole, even if its file is based on another."""
        text = _file(self, rulebook)
        if "based_on" not in read_toml(text):
            return text
        return tomlkit.dumps(self.shipped_parameters(rulebook).as_toml())

    def shipped_parameters(self, rulebook: str) -> RulebookText:
        return _shipped(self, rulebook)

    def shipped(self, rulebook: str = "eurex", overrides: Mapping[str, Any] | None = None) -> P:
        return self.read(_shipped(self, rulebook).values | dict(overrides or {}))

    def read(self, values: Mapping[str, Any]) -> P:
        return parse(self.schema, values, under="parameters")


@cache
def _files(folder: Path) -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def _file(section: Section[Any], rulebook: str) -> str:
    if rulebook not in section.rulebooks():
        raise Invalid.at("rulebook", f"must be one of {', '.join(section.rulebooks())}")
    return _files(section.folder)[rulebook].read_text(encoding="utf-8")


@cache
def _shipped(section: Section[Any], rulebook: str) -> RulebookText:
    own = parse(ShippedText, read_toml(_file(section, rulebook)))
    base = _shipped(section, own.based_on).parameters if own.based_on else {}
    # What one CCP has published is only an assumption in another rulebook.
    borrowed = {name: each.model_copy(update={"basis": "assumed"}) for name, each in base.items()}
    return RulebookText(title=own.title, parameters=borrowed | own.parameters)
