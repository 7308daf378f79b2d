"""A live case under other rules than those shipped."""

from dmp.config.verify import pack_faults
from dmp.core.signatures import Checker
from dmp.rulebooks import services
from dmp.rulebooks.registries import rulebook_sections


def set_rules(book, section, **values):
    """Each value as TOML."""
    text = services.text(book, rulebook_sections[section])
    for name, value in values.items():
        text = services.with_value(text, name, value, "assumed", "A test")
    book.rulebook_versions.create(
        section=section, rulebook="eurex", version=1, text=text, approved_at=book.now()
    )


def evidence_faults(default):
    return pack_faults(default.staff.fetch(default.case, "evidence/pack/").content, Checker(()))
