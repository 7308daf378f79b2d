from collections.abc import Callable, Iterator
from typing import Any

from dmp.audit.services import record
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.jobs import services
from dmp.jobs.models import Job
from dmp.web.blocks import Block, Buttons, Note, Table
from dmp.web.doors import Done, Door, Operation, Page, Subject, staff_only, subjects
from dmp.web.values import Code

subjects.add("job", Subject(staff_only(Job)))


def job_failures(door: Door, work: Callable[..., None], **arguments: Any) -> list[Block]:
    """For a page that waits for a job: why it failed, and a button to try again. Empty if all
    is well. A member is not told the cause, which may name others."""
    failures = services.failing(door.book, work, **arguments)
    if not failures:
        return []
    job = next((each for each in failures if each.state == Job.State.FAILED), failures[0])
    if not door.user.is_staff:
        return [Note("This is delayed by a fault at the CCP. Its staff can see why.", "bad")]
    if job.state == Job.State.FAILED:
        outlook = "It will not run again unless you ask."
    else:
        outlook = "It will be tried again by itself."
    return [
        Note(f"The background work for this page failed. {job.cause} {outlook}", "bad"),
        Buttons(door.button(RetryJob, job=job)),
    ]


class Jobs(Page):
    route = "books/<book>/jobs/"
    heading = "Background jobs"
    tab = ("data", 90)

    def blocks(self) -> Iterator[Block]:
        yield Table(
            "Jobs",
            self.book.jobs.exclude(state=Job.State.DONE),
            {
                "Kind": lambda job: Code(job.kind),
                "Due": lambda job: job.due_at or "At once",
                "State": lambda job: Code(job.state),
                "Attempts": "attempts",
                "Error": "error",
                "Action": lambda job: job.error and self.button(RetryJob, job=job),
            },
            search=["kind", "error"],
            sort_by={"Kind": "kind", "State": "state"},
            empty="Nothing is waiting, and nothing has failed.",
        )


class RetryJob(Operation):
    route = "jobs/<job>/retry/"
    heading = "Try again"
    job: Job

    def check(self) -> None:
        if self.job.state == Job.State.DONE:
            raise Refused("This job is done.")

    def run(self, data: Json) -> Done:
        with writing(self.book, self.job):
            self.check()
            services.retry(self.job)
            record(self.book, self.user, "job.retried", f"Retried {self.job}.")
        return Done("The job will be tried again.", Jobs.url(book=self.book))
