"""How a drill's firms are named in text, for marking the simulated ones."""

from babel.numbers import is_currency

from dmp.books.models import Book
from dmp.core.seats import MARK, Seats

SHORTEST_WORD = 3
OWN_WORDS = frozenset({"API", "CCP", "CSV", "DMP", "HOUSE", "JSON", "LEI", "PDF"})


def seats_in(book: Book) -> Seats:
    if not book.is_drill:
        return Seats()
    groups = set(book.groups.values_list("code", flat=True))
    simulated, real = set[str](), set[str]()
    firms = book.members.values_list("code", "name", "accounts__label", "is_simulated")
    for code, name, account, is_simulated in firms.order_by():
        words = {code, name, account or code, f"{code} ({name})", f"{code} ({name}, {MARK})"}
        (simulated if is_simulated else real).update(words)
    return Seats((e for e in simulated if e not in groups and _names_only_a_firm(e)), real)


def _names_only_a_firm(words: str) -> bool:
    """A code such as 101 or USD has other meanings. It is marked only where a page knows it for
    a firm's, and with its name or its account."""
    if len(words) < SHORTEST_WORD or words in OWN_WORDS or not any(map(str.isalpha, words)):
        return False
    return not (len(words) == SHORTEST_WORD and is_currency(words))
