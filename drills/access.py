"""Which drills a user may see."""

from django.db.models import Q, QuerySet

from dmp.members import access as members
from dmp.users.models import User
from drills.models import Drill


def visible_drills(user: User) -> QuerySet[Drill]:
    return Drill.objects.filter(Q(book__in=members.books(user)) | Q(trainee=user)).select_related(
        "book"
    )
