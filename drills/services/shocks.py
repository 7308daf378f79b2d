"""The stress scenarios that were imported for the sweep."""

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid
from dmp.core.words import counted
from dmp.users.models import User


def remove_scenario(by: User, book: Book, scenario: str, reason: str) -> str:
    """Sweeps that have started keep their own copy of it."""
    with writing(book):
        count, _ = book.shocks.filter(scenario=scenario).delete()
        if not count:
            raise Invalid.at("scenario", f"No imported scenario is named {scenario!r}.")
        text = f"Removed the stress scenario {scenario}, with its {counted(count, 'move')}."
        record(book, by, "stress_scenario.removed", f"{text} {reason}")
        return text
