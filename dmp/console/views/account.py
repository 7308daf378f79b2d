from base64 import b32encode
from collections.abc import Iterator
from typing import Any

import segno
from django import forms
from django.core.validators import MaxValueValidator
from django.db import transaction
from django.utils.http import url_has_allowed_host_and_scheme

from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.console import second_factor
from dmp.core.documents import Json
from dmp.files.kinds import importable_kinds
from dmp.store import keys
from dmp.users import tokens
from dmp.users.models import ApiToken
from dmp.web.blocks import Block, Buttons, Chart, Facts, Note, Table, Working
from dmp.web.doors import ANYONE, Done, Operation, Page, Subject, subjects
from dmp.web.fields import Choice, Choices, Line, Number
from dmp.web.values import Button, Link

subjects.add("token", Subject(lambda user: user.tokens.all()))

CODE = forms.TextInput({"autocomplete": "one-time-code", "autofocus": True})


class MyAccount(Page):
    route = "account/"
    heading = "Your account"
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        enrolled = second_factor.is_enrolled(self.user)
        yield Facts(
            {
                "User name": self.user.username,
                "Kind": self.user.get_kind_display(),
                "Second factor": enrolled,
                "Recovery codes left": second_factor.recovery_codes_left(self.user),
                "api_v2|API": Link("Reference", "/api/v2/docs/"),
                "api|API, version 1": Link("Reference", "/api/v1/docs/"),
                "CCP's public keys": keys.public_keys(),
            }
        )
        yield Buttons(
            self.button(IssueToken),
            Button("Change your password", "/account/password/"),
            self.button(RenewRecoveryCodes if enrolled else SetUpSecondFactor),
        )
        yield Table(
            "API tokens",
            self.user.tokens.all(),
            {
                "Name": "name",
                "Scope": "scope_in_words",
                "Expires": "expires_at",
                "Action": lambda token: self.button(RevokeToken, token=token),
            },
        )


class AccountOperation(Operation):
    who = ANYONE
    # A token must not be able to make tokens, or stand in for a second factor.
    in_api = False

    def back(self) -> str:
        wanted = self.request.GET.get("next", "")
        return wanted if url_has_allowed_host_and_scheme(wanted, None) else MyAccount.url()


class IssueToken(AccountOperation):
    route = "account/tokens/"
    heading = "Create an API token"
    name = Line(100)
    scope = Choice(ApiToken.Scope.choices)
    days = Number(
        whole=True,
        least=1,
        initial=90,
        validators=[MaxValueValidator(366)],
        label="Days until it expires",
    )
    import_kinds = Choices((), required=False, label="Kinds of file")
    folds = {"For a token limited to imports": ["import_kinds"]}

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        kinds = [kind.name for kind in importable_kinds()]
        if self.user.manages_defaults:
            self.fields["import_kinds"].choices = [(each, each.replace("_", " ")) for each in kinds]  # type: ignore[attr-defined]
        else:
            self.fields["scope"] = Choice(
                e for e in ApiToken.Scope.choices if e[0] != ApiToken.Scope.IMPORT
            )
            del self.fields["import_kinds"]

    def folded_fields(self) -> Iterator[tuple[str, list[forms.BoundField], bool]]:
        return super().folded_fields() if self.user.manages_defaults else iter(())

    @transaction.atomic
    def run(self, data: Json) -> Done:
        secret = tokens.issue(self.user, **data)
        kinds = ", ".join(data.get("import_kinds", ()))
        record_aside(
            Book.live(),
            self.user,
            "token.issued",
            f"Issued the {data['scope']} token {data['name']}{kinds and ', for '}{kinds}.",
            about=self.user.tokens.get(digest=tokens.fingerprint(secret)),
        )
        advice = (
            "Copy the token now: it is not shown again. Send it as Authorization: Bearer TOKEN."
        )
        return Done(blocks=[Note(advice, "next"), Facts({"Token": secret})])


class RevokeToken(AccountOperation):
    route = "account/tokens/<token>/revoke/"
    heading = "Revoke"
    token: ApiToken

    @transaction.atomic
    def run(self, data: Json) -> None:
        text = f"Revoked the token {self.token}."
        record_aside(Book.live(), self.user, "token.revoked", text, about=self.token)
        self.token.delete()


class SetUpSecondFactor(AccountOperation):
    """Scan the picture with an authenticator app, or type the key into it. Then enter its code."""

    route = second_factor.SET_UP.lstrip("/")
    heading = "Set up a second factor"
    code = Line(20, widget=CODE)

    def check(self) -> None:
        second_factor.check_not_enrolled(self.user)

    def blocks(self) -> Iterator[Block]:
        device = second_factor.pending_device(self.user)
        yield Chart("Scan this", segno.make(device.config_url).svg_inline(scale=5, title="QR code"))
        yield Facts({"Key": b32encode(device.bin_key).decode()})

    def run(self, data: Json) -> Done:
        codes = second_factor.enrol(self.request, self.user, data["code"])
        return _shown_once(codes, self.back())


def _shown_once(codes: list[str], onwards: str) -> Done:
    advice = "Keep these somewhere safe. Each works once, and they are not shown again."
    return Done(
        blocks=[
            Note(advice, "next"),
            Working(codes, "Recovery codes", open=True),
            Buttons(Button("Continue", onwards)),
        ]
    )


class VerifySecondFactor(AccountOperation):
    """Enter the code from your authenticator app, or a recovery code."""

    route = second_factor.VERIFY.lstrip("/")
    heading = "Verify"
    code = Line(20, widget=CODE)

    def run(self, data: Json) -> Done:
        second_factor.verify(self.request, self.user, data["code"])
        return Done("You are signed in.")


class RenewRecoveryCodes(AccountOperation):
    """The old ones stop working. Enter a code from your authenticator app, or one of them."""

    route = "account/recovery-codes/"
    heading = "Take new recovery codes"
    code = Line(20, widget=CODE)

    def run(self, data: Json) -> Done:
        codes = second_factor.renew_recovery_codes(self.request, self.user, data["code"])
        return _shown_once(codes, self.back())
