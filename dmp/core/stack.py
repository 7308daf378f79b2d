"""Room on the interpreter's frame stack for deeply nested calls.

CPython keeps frames in 16 kB chunks, and asks the system for one, and returns it, each
time that a call crosses a chunk's end. Django's queries cross one thousands of times a second.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# A chunk doubles until its first frame fits. This leaves about 250 kB for the frames after it.
STACK_ENTRIES = 33_000


def with_room(work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    return work(*args, **kwargs)


with_room.__code__ = with_room.__code__.replace(co_stacksize=STACK_ENTRIES)
