"""The sections of the rules. Each app adds its own."""

from typing import Any

from dmp.core.parameters import Section
from dmp.core.registry import Registry

rulebook_sections: Registry[Section[Any]] = Registry()
