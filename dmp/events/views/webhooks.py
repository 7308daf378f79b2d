from collections import Counter
from collections.abc import Iterator

from django import forms
from django.db.models import Count
from django.utils import timezone

from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.events import access
from dmp.events.models import Attempt, Delivery, Endpoint
from dmp.events.readiness import trouble_of
from dmp.events.rules import LONGEST_URL
from dmp.events.services import endpoints
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, MEMBERS, STAFF, Done, Operation, Page, Subject, subjects
from dmp.web.fields import Flag, Line, Moment, Pick
from dmp.web.layout import Headline, Headlines, Tabs
from dmp.web.values import Badge

State = Endpoint.State
TONES: dict[str, str] = {"active": "good", "pending": "next", "delivered": "good", "failed": "bad"}

subjects.add("webhook", Subject(access.endpoints))


def _standing(endpoint: Endpoint) -> Badge:
    if trouble_of(endpoint):
        return Badge("Failing", "bad")
    return Badge(endpoint.get_state_display(), TONES.get(endpoint.state, "plain"))


class Webhooks(Page):
    route = "books/<book>/webhooks/"
    heading = "Webhooks"
    who = ANYONE
    tab = ("events", 10)
    in_api = False

    def blocks(self) -> Iterator[Block]:
        which = "this drill's events, and no others," if self.book.is_drill else "live events"
        yield Note(f"An endpoint gets {which} once the CCP's staff have approved its address.")
        yield Buttons(self.button(AddWebhook))
        yield Table(
            "Endpoints",
            access.endpoints(self.user).filter(book=self.book),
            {
                "Name": lambda endpoint: endpoint,
                "Of": "owner",
                "Address": "url",
                "State": _standing,
            },
            search=["name", "url", "firm__code"],
            empty="There is none that you look after.",
        )


class WebhookPage(Page):
    route = "webhooks/<webhook>/"
    heading = "A webhook"
    who = ANYONE
    in_api = False
    webhook: Endpoint

    def title(self) -> str:
        return f"Webhook: {self.webhook}"

    def blocks(self) -> Iterator[Block]:
        endpoint = self.webhook
        approval = endpoints.approval_of(endpoint)
        if endpoint.state == State.PENDING:
            yield Note("Nothing is sent until a staff member approves this address.", "next")
        elif endpoint.state == State.REJECTED and approval:
            yield Note(f"This address was rejected: {approval.reason}", "bad")
        elif trouble := trouble_of(endpoint):
            yield Note(trouble, "bad")
        yield self._counts()
        if endpoint.state in Endpoint.IN_USE:
            yield Buttons(*map(self.button, (TestWebhook, Replay, RotateSecret, RemoveWebhook)))
        until = endpoint.old_secret_until
        yield Facts(
            {
                "State": _standing(endpoint),
                "Address": endpoint.url,
                "Of": endpoint.owner,
                "Types": ", ".join(endpoint.types) or "All",
                "Added by": endpoint.added_by.username,
                "Added": endpoint.added_at,
                "Old secret signs until": until if until and until > timezone.now() else None,
                "Approval": approval if self.user.is_staff else None,
            }
        )
        yield Tabs({"Deliveries": self._deliveries(), "Attempts": self._attempts()})

    def _counts(self) -> Headlines:
        rows = self.webhook.deliveries.order_by().values_list("state").annotate(Count("pk"))
        counts = Counter(dict(rows))
        lost = counts[Delivery.State.FAILED]
        return Headlines(
            Headline("Delivered", counts[Delivery.State.DELIVERED]),
            Headline("Waiting", counts[Delivery.State.WAITING]),
            Headline("Given up", lost, tone="bad" if lost else "plain"),
        )

    def _deliveries(self) -> Table:
        again = self.button(Replay, "Replay")
        rows = self.webhook.deliveries.select_related("event")
        return Table(
            "Deliveries",
            rows.annotate(tries=Count("attempts")).order_by("-pk"),
            {
                "Time": "event.at",
                "Type": "event.type",
                "Event": lambda each: str(each.event.uid),
                "State": lambda each: Badge(
                    each.get_state_display(), TONES.get(each.state, "plain")
                ),
                "Attempts": "tries",
                "Next attempt": "next_attempt_at",
                "Action": lambda each: (
                    again.asking(event_id=each.event.uid) if again and not again.blocked else None
                ),
            },
            search=["event__type", "event__uid", "state"],
            empty="Nothing has been queued yet.",
        )

    def _attempts(self) -> Table:
        return Table(
            "Attempts",
            Attempt.objects.filter(delivery__endpoint=self.webhook).select_related(
                "delivery__event"
            ),
            {
                "Time": "at",
                "Type": "delivery.event.type",
                "Event": lambda each: str(each.delivery.event.uid),
                "Outcome": lambda each: each.cause or f"Taken, with status {each.status}.",
                "Milliseconds": "milliseconds",
            },
            search=["delivery__event__type", "delivery__event__uid", "cause"],
            empty="Nothing has been sent yet.",
        )


def _secret_shown_once(endpoint: Endpoint, secret: str) -> Done:
    advice = "Copy the secret now: it is not shown again. Your receiver checks signatures with it."
    facts = Facts({"Secret": secret, "Endpoint": endpoint, "State": _standing(endpoint)})
    return Done(url=endpoint.get_absolute_url(), blocks=[Note(advice, "next"), facts])


class WebhookOperation(Operation):
    who = STAFF | MEMBERS
    in_api = False
    webhook: Endpoint


class AddWebhook(WebhookOperation):
    """You get its secret at once. Nothing is sent until a staff member, other than you, approves
    the address."""

    route = "books/<book>/webhooks/add/"
    heading = "Add an endpoint"
    name = Line(100)
    url = Line(LONGEST_URL, label="Address", help_text="It must start with https://.")  # type: ignore[assignment]
    types = Line(
        2000,
        required=False,
        help_text="With commas, such as call.made, invitation.*. Leave it empty for all.",
    )
    member = Pick(lambda door: access.firms_led(door.user).filter(book=door.book))

    def check(self) -> None:
        led = access.firms_led(self.user).filter(book=self.book).first()
        endpoints.owner_for(self.user, self.book, led.code if led else None)

    def bind(self, data: object = None, files: object = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        if access.firms_led(self.user).filter(book=self.book).count() < 2:
            del self.fields["member"]

    def run(self, data: Json) -> Done:
        code = data["member"].code if "member" in data else None
        firm = endpoints.owner_for(self.user, self.book, code)
        types = data["types"].replace(",", " ").split()
        return _secret_shown_once(
            *endpoints.add(
                self.user, self.book, firm, name=data["name"], url=data["url"], types=types
            )
        )

    def back(self) -> str:
        return Webhooks.url(book=self.book)


class TestWebhook(WebhookOperation):
    """This endpoint alone gets an event of the type webhook.tested."""

    route = "webhooks/<webhook>/test/"
    heading = "Send a test"

    def check(self) -> None:
        endpoints.check_active(self.webhook)

    def run(self, data: Json) -> Done:
        endpoints.send_test(self.user, self.webhook)
        return Done("The test is queued.")


class Replay(WebhookOperation):
    """Events are sent again under their old ids. With both fields empty, it is those that have not
    arrived."""

    route = "webhooks/<webhook>/replay/"
    heading = "Replay events"
    event_id = forms.UUIDField(required=False, label="One event, by its id")
    since = Moment(required=False, label="Or all since")

    def check(self) -> None:
        endpoints.check_active(self.webhook)

    def defaults(self) -> Json:
        return {"event_id": self.request.GET.get("event_id")}

    def run(self, data: Json) -> Done:
        count = endpoints.replay(
            self.user, self.webhook, event=data["event_id"], since=data["since"]
        )
        return Done(f"Queued {counted(count, 'event')} again.")


class RotateSecret(WebhookOperation):
    """For 24 hours each message is signed with both secrets, so your receiver can change over."""

    route = "webhooks/<webhook>/rotate/"
    heading = "Take a new secret"
    end_old = Flag(label="End the old secret at once, since it may have leaked")

    def check(self) -> None:
        endpoints.check_in_use(self.webhook)
        endpoints.require_owner(self.user, self.webhook.firm)

    def run(self, data: Json) -> Done:
        secret = endpoints.rotate(self.user, self.webhook, keep_old=not data["end_old"])
        return _secret_shown_once(self.webhook, secret)


class RemoveWebhook(WebhookOperation):
    """Nothing more is sent, not even what is waiting. Its log stays."""

    route = "webhooks/<webhook>/remove/"
    heading = "Remove the endpoint"

    def check(self) -> None:
        endpoints.check_in_use(self.webhook)

    def run(self, data: Json) -> None:
        endpoints.remove(self.user, self.webhook)
