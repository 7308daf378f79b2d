"""What else a change to standing data means, beyond its old and new values."""

from collections.abc import Iterator

from dmp.approvals.followers import Follower, followers
from dmp.members.models import Margin, Role
from dmp.members.seats import seats_in
from dmp.users.models import User
from dmp.web import seats


class SecondFirm(Follower):
    model = Role

    def describe(self, before: Role | None, after: Role) -> Iterator[str]:
        roles = Role.objects.filter(user=after.user, member__book=after.book)
        firms = set(roles.values_list("member__code", flat=True))
        if firms and after.member.code not in firms:
            yield (
                f"One login, {after.user}, will act for {after.member.code} as well as for "
                f"{' and '.join(sorted(firms))}. Approve only if it is one person, who may know "
                "the business of each."
            )


class AnotherPerson(Follower):
    model = User

    def describe(self, before: User | None, after: User) -> Iterator[str]:
        if before and before.name and before.name != after.name and before.email != after.email:
            yield (
                f"Both the name and the address of {after} change. If this is another person, "
                f"give them a user name of their own: {before.name} could still sign in as {after}."
            )


class MarginDated(Follower):
    """A margin that staff type in is today's. An import then sets its file's date."""

    model = Margin

    def follow(self, by: User | None, before: Margin | None, after: Margin) -> None:
        Margin.objects.filter(pk=after.pk).update(as_of=after.account.member.book.today())


seats.seats_in.fill(seats_in)
followers.add("margin dated", MarginDated())
followers.add("second firm", SecondFirm())
followers.add("another person", AnotherPerson())
