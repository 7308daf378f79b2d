"""Finds a drill's simulated firms in finished text, so that no page has to remember their mark."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

MARK = "simulated"
# The start of a word that is not inside an address, a user name, a trade's id or `&amp;`.
WORD = re.compile(r"(?<![\w@/&])(?<!&#)(?<!\w[.-])\w+")
RUNS_ON = re.compile(r"[.@-]?\w")
ACCOUNT = re.compile(r"/\w+(?:[.-]\w+)*")
# A simulated user's name has its mark. "The people of BAY" are a live member's, in any seat.
NO_SEAT_AFTER = ("Simulated ", "people of ")


@dataclass(frozen=True)
class Mention:
    start: int
    end: int
    # As in "BAY (Bay Bank)", where the mark goes inside the brackets.
    has_name: bool


class Seats:
    """The words by which a book's firms are known: codes, names and the labels of accounts.

    The longest match counts, so the real firm "BAY Holdings" is not taken for the seat "BAY".
    `others` are never marked: real firms' words, and those of products and issuers.
    """

    def __init__(self, simulated: Iterable[str] = (), others: Iterable[str] = ()) -> None:
        self.simulated, self.others = set(simulated), set(others)
        lengths = defaultdict(set)
        for each in self.simulated | self.others:
            if first := WORD.match(each):
                lengths[first[0]].add(len(each))
        self._lengths = {first: sorted(own, reverse=True) for first, own in lengths.items()}

    def __bool__(self) -> bool:
        return bool(self.simulated)

    def spelled(self, spell: Callable[[str], str]) -> "Seats":
        return Seats(map(spell, self.simulated), map(spell, self.others))

    def unmarked_in(self, text: str) -> Iterator[Mention]:
        if not self or self._lengths.keys().isdisjoint(WORD.findall(text)):
            return
        end = 0
        for word in WORD.finditer(text):
            start = word.start()
            if start < end or not (words := self._longest(text, word)):
                continue
            end = start + len(words)
            if account := ACCOUNT.match(text, end):
                end = account.end()
            if words not in self.others and not _needs_no_mark(text, start, end):
                yield Mention(start, end, self._is_code_with_name(text[start:end]))

    def _is_code_with_name(self, words: str) -> bool:
        """Not a name with brackets of its own, such as "Bay Bank (Europe)"."""
        return words.endswith(")") and words.partition(" (")[2][:-1] in self.simulated

    def _longest(self, text: str, word: re.Match[str]) -> str:
        start = word.start()
        for length in self._lengths.get(word[0], ()):
            words = text[start : start + length]
            is_known = words in self.simulated or words in self.others
            if is_known and not RUNS_ON.match(text, start + len(words)):
                return words
        return ""

    def marked(self, text: str) -> str:
        parts, done = [], 0
        for each in self.unmarked_in(text):
            if each.has_name:
                parts.append(f"{text[done : each.end - 1]}, {MARK})")
            else:
                parts.append(f"{text[done : each.end]} ({MARK})")
            done = each.end
        return "".join([*parts, text[done:]])

    def is_label(self, text: str) -> bool:
        """Whether all of it is one seat's code, name or account, such as `contribution:BAY`."""
        first = next(self.unmarked_in(text), None)
        if first is None or first.end < len(text) or first.has_name:
            return False
        return " " not in text[: first.start]


def _needs_no_mark(text: str, start: int, end: int) -> bool:
    says_so = MARK in text[start:end].lower() or text.startswith(f" ({MARK})", end)
    return says_so or text.endswith(NO_SEAT_AFTER, 0, start)
