"""The menu and the tabs around a page. A door's place decides which job it is listed under."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import groupby

from dmp.core.registry import Registry
from dmp.web.doors import Door, doors

MENU = "menu"
# By bar: the place at which each job starts.
JOBS = {
    MENU: {0: "Respond", 30: "Resources", 50: "Prepare", 60: "Maintain", 75: "Records"},
    "case": {0: "Decide", 10: "Close out", 50: "Cover the loss", 80: "Account for it"},
    "data": {0: "Participants", 10: "Positions and markets", 70: "The CCP", 80: "System"},
}
# A shorter bar needs no headings.
FEWEST_TO_GROUP = 8


@dataclass(frozen=True)
class Entry:
    place: int
    text: str
    url: str
    # How many things wait behind it.
    count: int = 0
    # The bar that it leads to, if the reader is on it.
    is_section: bool = False


@dataclass(frozen=True)
class Job:
    name: str
    entries: list[Entry]


# Entries that depend on what the book holds, such as its cases.
menu_entries: Registry[Callable[[Door], Iterable[Entry]]] = Registry()


def _open_to(door: Door) -> list[type[Door]]:
    return [each for each in doors.values() if door.user.kind in each.who]


def _on_bar(door: Door, bar: str) -> list[Entry]:
    objects = door.objects()
    return [
        Entry(each.tab[1], each.heading, each.url(**objects), each.count_waiting(door.book))
        for each in _open_to(door)
        if each.tab and each.tab[0] == bar
    ]


def _by_job(bar: str, entries: list[Entry]) -> list[Job]:
    entries = sorted(entries, key=lambda entry: entry.place)
    if bar not in JOBS or len(entries) < FEWEST_TO_GROUP:
        return [Job("", entries)] if entries else []
    starts, names = list(JOBS[bar]), list(JOBS[bar].values())
    jobs = groupby(entries, lambda entry: names[max(bisect_right(starts, entry.place) - 1, 0)])
    return [Job(name, list(own)) for name, own in jobs]


def _bar_of(door: Door) -> str:
    if door.tab and door.tab[0] != MENU:
        return door.tab[0]
    return "case" if "case" in door.objects() else ""


def menu(door: Door) -> list[Job]:
    entries, bar = _on_bar(door, MENU), _bar_of(door)
    for each in _open_to(door):
        if each.menu:
            text, place = each.menu
            is_section = bool(each.tab and each.tab[0] == bar)
            entries.append(Entry(place, text, each.url(book=door.book), is_section=is_section))
    entries += [entry for provider in menu_entries.values() for entry in provider(door)]
    return _by_job(MENU, entries)


def tabs(door: Door) -> list[Job]:
    bar = _bar_of(door)
    return _by_job(bar, _on_bar(door, bar)) if bar else []
