"""A model's own checks, refused in the same way as any other bad input."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import ValidationError

from dmp.core.errors import Invalid, Problem


@contextmanager
def as_problems() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        causes = error.message_dict.items()
        raise Invalid(Problem(k.replace("__all__", ""), " ".join(v)) for k, v in causes) from None
