"""The product's server with one more route: the baseline. Also its seed."""

import json

from django.conf import settings
from django.db import transaction
from django.test import Client
from django.urls import path
from django.utils import timezone
from rest_framework.response import Response
from rest_framework.views import APIView

from dmp.audit.models import Event
from dmp.config.urls import urlpatterns as product_routes
from dmp.members.models import Account, Activity, Licence, Margin, Member, Role
from dmp.users.models import User
from tests import world


class Bare(APIView):
    """Token authentication and two inserts."""

    def post(self, request):
        with transaction.atomic():
            for action in ("bare.bid", "bare.log"):
                Event.objects.create(
                    book_id=1,
                    at=timezone.now(),
                    actor=request.user.username,
                    action=action,
                    text=str(request.data),
                )
        return Response({"message": "Received."})


urlpatterns = [path("api/v1/invitations/bare/", Bare.as_view()), *product_routes]


def seed(firms):
    book = world.build_ccp()
    group = book.groups.get(code="PEQ01")
    numbers = range(int(firms))
    members = Member.objects.bulk_create(
        Member(book=book, code=f"F{n}", name=f"Firm {n}") for n in numbers
    )
    users = User.objects.bulk_create(User(username=f"firm{n}", password="!") for n in numbers)
    accounts = Account.objects.bulk_create(
        Account(member=m, code="HOUSE", label=f"{m.code}/HOUSE") for m in members
    )
    Role.objects.bulk_create(
        Role(member=m, user=u, kind="bidder") for m, u in zip(members, users, strict=True)
    )
    Licence.objects.bulk_create(Licence(member=m, group=group) for m in members)
    Margin.objects.bulk_create(
        Margin(account=account, group=group, amount=1000) for account in accounts
    )
    Activity.objects.bulk_create(
        Activity(member=m, group=group, date=book.today(), transactions=50) for m in members
    )
    cookies = {}
    for user in [*users, User.objects.get(username="manager")]:
        client = Client()
        client.force_login(user, "django.contrib.auth.backends.ModelBackend")
        cookies[user.username] = client.cookies["sessionid"].value
    (settings.DATA_DIR / "cookies.json").write_text(json.dumps(cookies))
