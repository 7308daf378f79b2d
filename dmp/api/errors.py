"""The one shape of every failure, wherever it is noticed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum

from dmp.api.shapes import Shape
from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Invalid, Problem, Refused, abridged
from dmp.web.once import KeyReused

PREFIX = "/api/v2/"


class ErrorCode(StrEnum):
    INVALID = "invalid"
    MALFORMED = "malformed"
    NOT_AUTHENTICATED = "not_authenticated"
    FORBIDDEN = "forbidden"
    OUT_OF_SCOPE = "out_of_scope"
    NOT_FOUND = "not_found"
    METHOD_NOT_ALLOWED = "method_not_allowed"
    REFUSED = "refused"
    OUTDATED = "outdated"
    NOT_OPEN = "not_open"
    TOO_LATE = "too_late"
    KEY_REUSED = "key_reused"
    CONFIRMATION_REQUIRED = "confirmation_required"
    TOO_LARGE = "too_large"
    UNSUPPORTED_MEDIA_TYPE = "unsupported_media_type"
    RATE_LIMITED = "rate_limited"
    FAILED = "failed"
    UNAVAILABLE = "unavailable"


class ProblemShape(Shape):
    field: str
    cause: str
    row: int | None


class Error(Shape):
    """Programs read `code`, and people `detail`. With `confirmation_required`, `problems` holds
    the doubts: to go ahead, send the request again with this `accept_doubts` in its body."""

    code: ErrorCode
    detail: str
    problems: list[ProblemShape]
    accept_doubts: str | None


class Malformed(Invalid):
    """The body cannot be read at all."""


class OutOfScope(Forbidden):
    """The user may do this, but not with this token."""


class Unconfirmed(Refused):
    def __init__(self, doubts: Iterable[str], mark: str) -> None:
        self.problems, self.mark = [Problem("", each) for each in doubts], mark
        advice = "Correct it, or send it again with accept_doubts."
        super().__init__(" ".join(["Nothing was done yet.", *map(str, self.problems), advice]))


@contextmanager
def under(place: str) -> Iterator[None]:
    """Bad input in one part of a body is named by its whole path, such as `lots[1].units`."""
    try:
        yield
    except Invalid as error:
        raise placed(place, error) from None


def placed(place: str, error: Invalid) -> Invalid:
    return Invalid(replace(e, field=f"{place}.{e.field}".rstrip(".")) for e in error.problems)


# An app may add its own kinds of refusal. The nearest class decides.
refusal_codes: dict[type, ErrorCode] = {
    Refused: ErrorCode.REFUSED,
    Invalid: ErrorCode.INVALID,
    Malformed: ErrorCode.MALFORMED,
    Forbidden: ErrorCode.FORBIDDEN,
    OutOfScope: ErrorCode.OUT_OF_SCOPE,
    KeyReused: ErrorCode.KEY_REUSED,
    Unconfirmed: ErrorCode.CONFIRMATION_REQUIRED,
}
STATUS_CODES = {
    400: ErrorCode.MALFORMED,
    401: ErrorCode.NOT_AUTHENTICATED,
    403: ErrorCode.FORBIDDEN,
    404: ErrorCode.NOT_FOUND,
    405: ErrorCode.METHOD_NOT_ALLOWED,
    413: ErrorCode.TOO_LARGE,
    415: ErrorCode.UNSUPPORTED_MEDIA_TYPE,
    429: ErrorCode.RATE_LIMITED,
    500: ErrorCode.FAILED,
    503: ErrorCode.UNAVAILABLE,
}


def _body(
    code: ErrorCode, detail: str, problems: Sequence[Problem] = (), mark: str | None = None
) -> Json:
    error = {"code": code, "detail": detail, "problems": problems, "accept_doubts": mark}
    return Error.model_validate(error).model_dump(mode="json")


def refusal_body(refusal: Refused) -> Json:
    code = next(refusal_codes[kind] for kind in type(refusal).__mro__ if kind in refusal_codes)
    problems = abridged(getattr(refusal, "problems", ()))
    detail = str(Invalid(problems) if isinstance(refusal, Invalid) else refusal)
    return _body(code, detail, problems, getattr(refusal, "mark", None))


def failure_body(path: str, status: int, detail: str) -> Json:
    """For a failure outside any step. Every other address keeps v1's bare `detail`."""
    if not path.startswith(PREFIX):
        return {"detail": detail}
    return _body(STATUS_CODES.get(status, ErrorCode.FAILED), detail)
