"""Several web processes on one port, under a parent that replaces any that dies."""

import logging
import multiprocessing
import signal
import socket
from multiprocessing.connection import wait

import uvicorn
from uvicorn.supervisors.multiprocess import Multiprocess, Process

logger = logging.getLogger(__name__)

# A busy process is slow to answer its parent, and killing it would drop the bids that it holds.
HUNG_SECONDS = 60


def _answers(worker: Process) -> bool:
    """Uvicorn's own check would wait its full time for a worker that dies while it is asked."""
    try:
        worker.parent_conn.send(b"ping")
        ready = wait([worker.parent_conn, worker.process.sentinel], HUNG_SECONDS)
        if ready != [worker.parent_conn]:
            return False
        worker.parent_conn.recv()
    except (OSError, EOFError):
        return False
    return True


class Workers(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        """Uvicorn stops them all if one cannot start, as happens while the database is down."""
        for place, worker in enumerate(self.processes):
            if self.should_exit.is_set() or _answers(worker):
                continue
            worker.kill()
            worker.join()
            logger.warning("web process %s ended with %s: replaced", worker.pid, worker.exitcode)
            self.processes[place] = Process(self.config, self.sockets)
            self.processes[place].start()

    def terminate_all(self) -> None:
        # Left open, the port would take connections that nobody will answer.
        for listener in self.sockets:
            listener.close()
        super().terminate_all()


async def stop_if_orphaned() -> None:
    """Otherwise the workers of a killed parent would keep the port from its successor."""
    parent = multiprocessing.parent_process()
    if parent and not parent.is_alive():
        signal.raise_signal(signal.SIGTERM)


def supervise(config: uvicorn.Config, listener: socket.socket) -> None:
    config.callback_notify, config.timeout_notify = stop_if_orphaned, 0
    config.timeout_worker_healthcheck = HUNG_SECONDS
    Workers(config, [listener]).run()
