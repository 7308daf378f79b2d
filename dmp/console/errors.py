"""What a caller sees when a request never reaches its door, or fails inside it."""

import sys

from django.core.exceptions import RequestDataTooBig, TooManyFieldsSent
from django.db import InterfaceError, InternalError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import redirect
from django.template.loader import render_to_string

from dmp.api.errors import failure_body
from dmp.core import limits
from dmp.web import unsent


def refusal(request: HttpRequest, status: int, title: str, cause: str) -> HttpResponse:
    """It reads nothing, because the database may be what failed."""
    if request.path.startswith("/api/"):
        return JsonResponse(failure_body(request.path, status, cause), status=status)
    page = render_to_string("refused.html", {"title": title, "lines": [cause]})
    return HttpResponse(page, status=status)


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    if isinstance(exception, RequestDataTooBig | TooManyFieldsSent):
        most = f"{limits.JSON_BYTES // limits.MEGABYTE} MB and {limits.FORM_FIELDS:,} fields"
        return refusal(request, 413, "Too large", f"A form holds at most {most}. Send a file.")
    cause = "This request is malformed, or is for another address than the one in DMP_URL."
    return refusal(request, 400, "Not understood", cause)


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    return refusal(request, 403, "This cannot be done", "Your role does not allow this.")


def stale_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    # The user has signed in again in another tab. Another site's form comes without the session.
    if request.user.is_authenticated and (form := unsent.keep(request)):
        return redirect(form)
    cause = (
        "Nothing was done: this form is from an earlier sign-in, or from another site. "
        "Go back, reload the page and send it again."
    )
    return refusal(request, 403, "The form has expired", cause)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    return refusal(request, 404, "Not found", "This page does not exist, or is not yours to see.")


def failed(request: HttpRequest) -> HttpResponse:
    advice = "Check whether your step was taken. A bid without a receipt must be sent again."
    # PostgreSQL's refusal to write while it is read-only comes as an InternalError.
    if isinstance(sys.exception(), OperationalError | InterfaceError | InternalError):
        return refusal(request, 503, "Not available", f"The database did not answer. {advice}")
    return refusal(request, 500, "Something failed", f"The failure is in the log. {advice}")
