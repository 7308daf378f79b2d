"""When Python looks for cycles. Each search stops every thread, for up to 0.4 s."""

import asyncio
import gc

from dmp.jobs.drain import SLOTS, in_flight

# In new objects. At Python's own threshold a large import spends much of its time searching.
USUALLY = 100_000
# This still bounds the memory of a burst that never ends.
IN_A_BURST = 1_000_000
RECHECK_SECONDS = 0.25


def collect_as_usual() -> None:
    gc.set_threshold(USUALLY)


def wait_out_a_burst() -> None:
    """Called on the server's loop, as a bid arrives."""
    if in_flight.being_served() >= SLOTS and gc.get_threshold()[0] != IN_A_BURST:
        gc.set_threshold(IN_A_BURST)
        _resume_once_over()


def _resume_once_over() -> None:
    if in_flight.being_served():
        asyncio.get_running_loop().call_later(RECHECK_SECONDS, _resume_once_over)
    else:
        collect_as_usual()
        # Now, while no bid waits, and not at the start of the next burst.
        gc.collect(0)
