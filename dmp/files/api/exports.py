"""Files that a job builds: ask for one where it belongs, poll it here, and fetch it."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated

from django.http import HttpResponse
from pydantic import Field

from dmp.api.endpoints import Audience, Call, F, detail, get, post
from dmp.api.shapes import From, Id, Shape
from dmp.files import exports
from dmp.files.models import Export
from dmp.users.models import ApiToken
from dmp.web.doors import ANYONE


class ExportShape(Shape):
    """Read it again while it is `working`. Only the user who asked for it can see it."""

    id: Id
    title: str
    state: Annotated[Export.State, From("state_now")]
    cause: Annotated[str | None, From(lambda each: each.cause or None)] = Field(
        description="Why it failed."
    )
    size: int | None = Field(description="In bytes, once it is ready.")
    expires_at: datetime


def exporting(route: str, *, who: Audience) -> Callable[[F], F]:
    """Whoever may read a file may ask for it as a job. That needs no idempotency key, since a
    repeat gets the export that is under way."""
    return post(route, who=who, status=202, scope=ApiToken.Scope.READ)


detail("get_export", "exports/<export>/", ExportShape, who=ANYONE)


@get("exports/<export>/file/", who=ANYONE)
def download_export(call: Call, export: Export) -> HttpResponse:
    """Refused unless it is `ready`, and if the user has lost a role since asking."""
    return exports.fetch(export)
