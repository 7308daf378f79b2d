"""The events of the platform, of members, and of webhooks themselves."""

from django.db.models import Model

from dmp.approvals.models import Approval
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.events.catalogue import Reader, Resource, companions, declare
from dmp.events.models import Endpoint
from dmp.events.resources import BOOK, MEMBER, itself
from dmp.events.services.publishing import publish
from dmp.files.models import StandingApproval, Upload
from dmp.members.models import Member
from dmp.users.models import ApiToken, User

declare(
    Resource("approval", Approval),
    {
        "approval.requested": "A step waits for a second person.",
        "approval.approved": "A request was approved and carried out.",
        "approval.rejected": "A request was rejected or withdrawn.",
        "request.reworded": "A waiting request was described afresh after an upgrade.",
    },
    details=lambda approval: {"kind": approval.kind},
)
declare(
    Resource("upload", Upload),
    {
        "file.held": "A file removes or moves too much, and waits for a person.",
        "file.imported": "A file was imported.",
        "file.previewed": "A file was read, and its preview is ready.",
        "file.refused": "A file was refused.",
    },
    details=lambda upload: {"kind": upload.kind},
)
declare(
    Resource("standing_approval", StandingApproval),
    {
        "standing_approval.granted": "Two staff gave a token a standing approval.",
        "standing_approval.revoked": "A standing approval was revoked or replaced.",
    },
    details=lambda standing: {"kind": standing.kind},
)
declare(
    BOOK,
    {
        "approval.unapproved": "One person took a step through v1 that elsewhere needs two.",
        "ccp.changed": "The CCP's currency, time zone or calendar changed.",
        "ccp.named": "The CCP was given a name.",
        "doubt.accepted": "Staff went on with a figure that looked wrong.",
        "export.fetched": "A large export was downloaded.",
        "export.requested": "A large export was asked for.",
        "job.retried": "Staff restarted a background job.",
        "keys.lost": "The operator gave up lost keys.",
        "keys.rotated": "The operator rotated the keys.",
        "mail.resent": "Staff queued mail again.",
        "other.changed": "A change that has no type of its own.",
        "rate.entered": "Staff entered an FX rate.",
    },
)
declare(
    BOOK,
    {
        "instrument.assigned": "An instrument was put in a liquidation group.",
        "price.entered": "Staff entered a price.",
    },
    details=lambda instrument: {"instrument": instrument.code},
)
declare(
    Resource("user", User),
    {
        "password.offered": "The operator printed a password link.",
        "password.set": "A user chose a password.",
        "second_factor.enrolled": "A user set up a second factor.",
        "second_factor.recovered": "A user used a recovery code.",
        "second_factor.renewed": "A user took new recovery codes.",
        "second_factor.reset": "The operator reset a user's second factor.",
        "user.added": "The operator added a staff user.",
        "user.invited": "Staff invited a user.",
        "user.let_in": "Staff lifted a user's lock-out.",
        "user.locked_out": "Wrong passwords locked a user out.",
        "user.signed_in": "A user signed in.",
        "user.changed": "Staff added or changed a user.",
    },
    details=lambda user: {"username": user.username},
)
declare(
    Resource("user", ApiToken, "user_id"),
    {
        "token.issued": "A user created an API token.",
        "token.revoked": "A user revoked an API token.",
    },
    details=lambda token: {"token_id": token.pk, "scope": token.scope},
)


def _record(changed: Model | None) -> Json:
    if changed is None:
        return {}
    return {"record": str(changed._meta.verbose_name).replace(" ", "_"), "record_id": changed.pk}


def _name_its_owner(changed: Model) -> None:
    if isinstance(changed, User):
        publish(Book.live(), "user.changed", [changed])
    elif isinstance(firm := getattr(changed, "member", changed), Member):
        publish(firm.book, "member.changed", [firm], **_record(changed))


declare(BOOK, {"record.changed": "Staff changed standing data or a user."}, details=_record)
declare(MEMBER, {"member.changed": "Staff changed a firm, or a record of it such as an account."})
companions.add("record.changed", _name_its_owner)
declare(
    MEMBER,
    {
        "appointment.ended": "The firm's appointment of another firm ended.",
        "firm.confirmed": "The firm confirmed its contacts.",
        "form.handed_in": "The firm's appointment of another firm was handed in.",
        "role.granted": "A person was given a role at the firm.",
        "role.revoked": "A person lost a role at the firm.",
        "user.corrected": "The address of an invited person was corrected.",
    },
    reader=itself,
)
declare(
    Resource("webhook", Endpoint),
    {
        "webhook.added": "An endpoint was added, and awaits approval.",
        "webhook.approved": "Staff approved an endpoint.",
        "webhook.rejected": "Staff rejected an endpoint.",
        "webhook.removed": "An endpoint was removed.",
        "webhook.replayed": "Events were queued again for an endpoint.",
        "webhook.rotated": "An endpoint has a new secret.",
        "webhook.tested": "A test, which goes only to this endpoint.",
    },
    reader=lambda endpoint: Reader(endpoint.firm_id) if endpoint.firm_id else None,
)
