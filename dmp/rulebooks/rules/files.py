"""A whole rulebook as one TOML file, and changes to one section's text."""

from collections.abc import Mapping

import tomlkit

from dmp.core.documents import Count, Document, parse
from dmp.core.parameters import Parameter, RulebookText
from dmp.core.toml import read_toml


class SectionInFile(Document):
    title: str = ""
    parameters: dict[str, Parameter] = {}


class RulebookFile(Document):
    """What a file leaves out is as in the rulebook that it is imported over, or is based on."""

    name: str
    based_on: str
    version: Count | None = None
    sections: dict[str, SectionInFile] = {}


def read_file(text: str) -> RulebookFile:
    return parse(RulebookFile, read_toml(text, "file"))


def write_file(name: str, based_on: str, version: int, texts: Mapping[str, RulebookText]) -> str:
    sections = {section: text.as_toml() for section, text in texts.items()}
    head = {"name": name, "based_on": based_on, "version": version}
    return tomlkit.dumps(head | {"sections": sections})


def with_parameters(text: str, changed: Mapping[str, Parameter]) -> str:
    """The text keeps its comments and its order."""
    if not changed:
        return text
    document = tomlkit.parse(text)
    parameters = document.setdefault("parameters", {})
    for name, parameter in changed.items():
        parameters[name] = parameter.as_toml()
    return tomlkit.dumps(document)
