"""Two staff agree beforehand to a token's files, while their amounts move little."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from django.db.models import QuerySet
from django.utils import timezone

from dmp import wording
from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid, Refused
from dmp.core.money import number_text
from dmp.core.words import counted, first_few
from dmp.files.kinds import file_kinds
from dmp.files.models import StandingApproval
from dmp.files.rules import Move, over_the_day
from dmp.users.models import ApiToken, User

LONGEST_DAYS = 366
MOST_PERCENT = 100


def coverable_kinds() -> list[str]:
    return sorted(name for name, kind in file_kinds.items() if kind.may_stand)


def import_tokens() -> QuerySet[ApiToken]:
    return ApiToken.objects.filter(scope=ApiToken.Scope.IMPORT).select_related("user")


def latest(book: Book, token_id: int | None, kind: str) -> StandingApproval | None:
    """It may no longer be in force."""
    return book.standing_approvals.filter(token=token_id, kind=kind).first() if token_id else None


@dataclass
class StandingGrant(Proposal):
    kind = "grant_standing_approval"
    book: Book
    token: ApiToken
    file_kind: str
    tolerance: Decimal
    ends_on: date
    reason: str

    def title(self) -> str:
        return f"Give the token {self.token} a standing approval for {self.file_kind}"

    def _check(self) -> None:
        token, today = self.token, self.book.today()
        if self.file_kind not in (kinds := coverable_kinds()):
            raise Invalid.at("kind", f"a standing approval can cover only {', '.join(kinds)}")
        if self.file_kind not in token.import_kinds:
            raise Invalid.at("kind", f"{token} is not a token limited to imports of this kind")
        if token.expires_at <= timezone.now() or not token.user.is_active:
            raise Refused(f"The token {token} has expired, or its user is deactivated.")
        if not 0 < self.tolerance <= MOST_PERCENT:
            raise Invalid.at("tolerance", f"must be above 0, and at most {MOST_PERCENT} percent")
        if not today <= self.ends_on <= today + timedelta(days=LONGEST_DAYS):
            raise Invalid.at("ends_on", "must be between today and a year from now")

    def _replaced(self) -> StandingApproval | None:
        earlier = latest(self.book, self.token.pk, self.file_kind)
        return earlier if earlier and earlier.is_in_force else None

    def describe(self) -> list[str]:
        self._check()
        earlier = self._replaced()
        return [
            f"Reason: {self.reason}",
            f"Until the end of {wording.text(self.ends_on)}, {self.file_kind} that the token "
            f"{self.token} of {self.token.user} sends are saved without a second person.",
            f"That holds while no amount moves by more than {number_text(self.tolerance)}% in a "
            "day. Any other file waits for approval. One staff member can revoke this.",
            *([f"It replaces the {earlier}, of {earlier.percent}."] if earlier else []),
        ]

    def execute(self, by: User) -> StandingApproval:
        if earlier := self._replaced():
            revoke(by, earlier, "Replaced by a new one.")
        waiting = self.book.approvals.waiting().filter(kind=self.kind)
        own = (each for each in waiting if each.payload == self.payload())
        granted = self.book.standing_approvals.create(
            token=self.token,
            token_name=self.token.name,
            kind=self.file_kind,
            tolerance=self.tolerance,
            ends_on=self.ends_on,
            requested_by=next(each for each in own if each.requested_by != by).requested_by,
            approved_by=by,
        )
        text = f"Gave the {granted}: {granted.percent} a day, until {granted.ends_on}."
        record(self.book, by, "standing_approval.granted", text, about=granted)
        return granted


def check_revocable(standing: StandingApproval) -> None:
    if standing.revoked_by_id:
        raise Refused("This standing approval was already revoked.")


def revoke(by: User, standing: StandingApproval, reason: str) -> None:
    with writing(standing.book, standing):
        check_revocable(standing)
        standing.revoked_by = by
        standing.save()
        text = f"Revoked the {standing}. {reason}"
        record(standing.book, by, "standing_approval.revoked", text, about=standing)


def _used_today(standing: StandingApproval) -> dict[str, Move]:
    stored = standing.moves if standing.used_on == standing.book.today() else {}
    return {name: Move(*map(Decimal, pair)) for name, pair in stored.items()}


def objections(standing: StandingApproval, moves: Mapping[str, Move]) -> list[str]:
    """Why it does not cover a file that makes these moves."""
    if not standing.is_in_force:
        return [f"The {standing} is no longer in force: {standing.state.label.lower()}."]
    money = standing.book.money
    beyond = [
        f"{name}, from {money(move.before)} to {money(move.after)}"
        for name, move in over_the_day(moves, _used_today(standing)).items()
        if not move.is_within(standing.tolerance)
    ]
    if not beyond:
        return []
    return [
        f"Beyond the standing approval's {standing.percent} a day, for "
        f"{counted(len(beyond), 'amount')}: {first_few(beyond, between='; ')}."
    ]


def note_use(standing: StandingApproval, moves: Mapping[str, Move]) -> None:
    earlier = _used_today(standing)
    today = earlier | over_the_day(moves, earlier)
    standing.moves = {name: list(map(number_text, move)) for name, move in today.items()}
    standing.used_on = standing.book.today()
    standing.save()
