"""Group commit: threads that wait for the same lock have their work done in one transaction."""

import threading
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from typing import Generic, TypeVar

from django.db import connection

from dmp.store.turns import step_aside

Item = TypeVar("Item")
Result = TypeVar("Result")


LINGER_SECONDS = 0.05
# Fewer are expected as the last batch is answered, and nothing announces that.
RECOUNT_SECONDS = 0.004


class Batches(Generic[Item, Result]):
    def __init__(
        self,
        work: Callable[[list[Item]], Sequence[Result | Exception]],
        expected: Callable[[], int],
    ) -> None:
        """`work` commits a batch, and gives each item's result or refusal. A batch waits briefly
        for the `expected` number of items."""
        self._work, self._expected = work, expected
        self._guard = threading.Condition()
        self._ended = threading.Condition()
        self._is_running = False
        self._waiting: list[tuple[Hashable, Item, Future[Result]]] = []

    def submit(self, owner: Hashable, item: Item) -> Result:
        """Returns once the item is committed. A batch holds one item per owner, oldest first."""
        outcome = Future[Result]()
        if connection.vendor == "postgresql":
            # Back to the pool: only the thread that runs the batch needs one.
            connection.close()
        with self._guard:
            self._waiting.append((owner, item, outcome))
            if len(self._waiting) >= self._expected():
                self._guard.notify()
        step_aside()
        while self._leads_next(outcome):
            try:
                self._run(self._take())
            finally:
                with self._ended:
                    self._is_running = False
                    self._ended.notify_all()
        return outcome.result()

    def _leads_next(self, outcome: Future[Result]) -> bool:
        """Whoever has its outcome leaves at once, and does not wait for the next batch to fill."""
        with self._ended:
            self._ended.wait_for(lambda: outcome.done() or not self._is_running)
            if leads := not outcome.done():
                self._is_running = True
            return leads

    def _take(self) -> dict[Future[Result], Item]:
        with self._guard:
            latest = time.monotonic() + LINGER_SECONDS
            while len(self._waiting) < self._expected() and time.monotonic() < latest:
                self._guard.wait(RECOUNT_SECONDS)
            oldest = {owner: outcome for owner, _, outcome in reversed(self._waiting)}
            batch = {out: item for owner, item, out in self._waiting if oldest[owner] is out}
            self._waiting = [each for each in self._waiting if each[2] not in batch]
        return batch

    def _run(self, batch: dict[Future[Result], Item]) -> None:
        try:
            results = self._work(list(batch.values()))
        except Exception as error:
            results = [error] * len(batch)
        for outcome, result in zip(batch, results, strict=True):
            if isinstance(result, Exception):
                outcome.set_exception(result)
            else:
                outcome.set_result(result)
