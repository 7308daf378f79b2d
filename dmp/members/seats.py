"""How a drill's firms are named in text, for marking the simulated ones."""

from collections.abc import Callable, Iterable

from babel.numbers import is_currency

from dmp.books.models import Book
from dmp.core.registry import Registry
from dmp.core.seats import MARK, Seats

SHORTEST_WORD = 3
OWN_WORDS = frozenset({"API", "CCP", "CSV", "DMP", "HOUSE", "JSON", "LEI", "PDF"})

# A bank that clears may also issue bonds, and have options on its shares under its own code.
not_firms: Registry[Callable[[Book], Iterable[str]]] = Registry()


def seats_in(book: Book) -> Seats:
    if not book.is_drill:
        return Seats()
    simulated, others = set[str](), set(book.groups.values_list("code", flat=True))
    others.update(*(words_in(book) for words_in in not_firms.values()))
    firms = book.members.values_list("code", "name", "accounts__label", "is_simulated")
    for code, name, account, is_simulated in firms.order_by():
        words = {code, name, account or code, f"{code} ({name})", f"{code} ({name}, {MARK})"}
        (simulated if is_simulated else others).update(words)
    return Seats(filter(_names_only_a_firm, simulated), others)


def _names_only_a_firm(words: str) -> bool:
    """A code such as 101 or USD has other meanings. It is marked only where a page knows it for
    a firm's, and with its name or its account."""
    if len(words) < SHORTEST_WORD or words in OWN_WORDS or not any(map(str.isalpha, words)):
        return False
    return not (len(words) == SHORTEST_WORD and is_currency(words))
