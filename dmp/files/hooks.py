"""All that a token limited to imports may do: send its kinds, and follow its own files."""

from django.http import HttpRequest

from dmp.api.errors import OutOfScope
from dmp.files.models import Upload
from dmp.users.models import ApiToken
from dmp.users.tokens import check_import_token

SENDING = {"api/v1/books/<book>/imports/<kind>/", "api/v2/books/<book>/imports/<kind>/"}
FOLLOWING = {
    "api/v1/uploads/<upload>/",
    "api/v1/uploads/<upload>/confirm/",
    "api/v2/imports/<upload>/",
    "api/v2/imports/<upload>/commit/",
}


def _reaches(token: ApiToken, request: HttpRequest) -> bool:
    if (match := request.resolver_match) is None:
        return False
    if match.route in FOLLOWING:
        id = match.kwargs["upload"]
        # A longer number could overflow the database's 64-bit ids.
        is_id = id.isdecimal() and len(id) < len(str(2**63))
        return is_id and Upload.objects.filter(pk=id, token=token).exists()
    return match.route in SENDING and match.kwargs["kind"] in token.import_kinds


def keep_to_its_imports(token: ApiToken, request: HttpRequest) -> None:
    if not _reaches(token, request):
        kinds = ", ".join(token.import_kinds)
        raise OutOfScope(f"This token can only import {kinds}, and follow the files that it sent.")


check_import_token.fill(keep_to_its_imports)
