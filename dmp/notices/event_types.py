from dmp.events.catalogue import Reader, Resource, declare
from dmp.events.resources import MEMBER
from dmp.notices.models import Notice

declare(
    Resource(MEMBER.kind, Notice, "member_id"),
    {"notice.posted": "The firm has a new notice on its home page."},
    reader=lambda notice: Reader(notice.member_id),
    details=lambda notice: {"url": notice.url} if notice.url else {},
)
