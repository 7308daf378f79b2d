"""The file that a request asks of a door: built at once, or handed to a job if it is large."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from django.http import HttpResponse

from dmp.core.registry import Slot
from dmp.core.seats import Seats
from dmp.web import exports
from dmp.web.blocks import AS_DRAWN, Block, Table
from dmp.web.doors import Download, Page
from dmp.web.seats import seats_in
from dmp.web.values import API

BACKGROUND = "background"


class QueuedFile(Protocol):
    """A file that a job is building."""

    @property
    def pk(self) -> Any: ...

    def get_absolute_url(self) -> str: ...


queue_file: Slot[Callable[[Page | Download], QueuedFile]] = Slot()


@dataclass
class WantedFile:
    door: Page | Download

    @cached_property
    def _blocks(self) -> list[Block]:
        if not isinstance(self.door, Page):
            return []
        query = self.door.request.GET
        if AS_DRAWN not in query:
            return [each for block in self.door.blocks() for each in block.exported()]
        # A page's own template may draw some of `blocks` beside its screen.
        for source in (self.door.screen, self.door.blocks):
            drawn = [each for block in source() for each in block.drawn()]
            if any(isinstance(each, Table) and each.key == query.get("table") for each in drawn):
                break
        return drawn

    def is_large(self) -> bool:
        if isinstance(self.door, Download):
            return self.door.is_large()
        return exports.is_large(self._blocks, self.door.request.GET)

    def asked_as_job(self) -> bool:
        return self.door.request.GET.get(BACKGROUND, "").lower() in ("true", "1")

    def build(self) -> HttpResponse:
        door = self.door
        if isinstance(door, Download):
            return door.file()
        query = door.request.GET
        if query.get("export") == "pdf" and "table" not in query and (own := door.pdf()):
            return own
        # Sealed prices are on a firm's own pages, and on the short page of a telephone bid.
        on_disk = door.user.is_staff and self.is_large()
        return exports.export(
            door.book, door.title(), self._blocks, query, scratch_files=on_disk, seats=self._seats()
        )

    def _seats(self) -> Seats:
        """Programs match on the cells of `/api/v1/`'s spreadsheets."""
        request = self.door.request
        is_for_program = request.path.startswith(API) and request.GET.get("export") != "pdf"
        if is_for_program or not self.door.names_seats:
            return Seats()
        return seats_in.provider(self.door.book)

    def hand_to_job(self) -> QueuedFile:
        return queue_file.provider(self.door)
