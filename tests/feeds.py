"""A nightly feed's token, and files sent as text."""

from datetime import timedelta

from dmp.books.models import Book
from dmp.users import tokens
from dmp.users.models import ApiToken, User


def import_token(*kinds):
    """Its secret and its id."""
    owner = User.objects.get(username="manager")
    secret = tokens.issue(owner, name="Nightly", scope="import", days=300, import_kinds=kinds)
    return secret, ApiToken.objects.latest("pk").pk


def add_feed(staff, kinds=("margins",)):
    """With a standing approval of 10% for 30 days. Gives the token's secret."""
    secret, id = import_token(*kinds)
    terms = {"kind": "margins", "tolerance": 10, "reason": "From the risk system"}
    ends_on = str(Book.live().today() + timedelta(days=30))
    staff.approved("/books/live/feeds/standing-approvals/", token=id, ends_on=ends_on, **terms)
    return secret


def send(api, kind, header, *lines, status=None, **options):
    text = "\n".join([header, *lines])
    return api.post(f"books/live/imports/{kind}/", status, **{"text": text, "save": True} | options)
