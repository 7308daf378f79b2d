from dmp.cases.models import Case, CaseAccount, CaseGroup, Trade
from dmp.events.catalogue import Reader, Resource, companions, declare
from dmp.events.resources import MEMBER, itself
from dmp.events.services.publishing import publish

CASE = Resource("case", Case)
PORTFOLIO = Resource("portfolio", CaseGroup)


def _client(own: CaseAccount) -> Reader | None:
    return Reader(own.account.client_id) if own.account.client_id else None


def _tell_survivors(case: Case) -> None:
    survivors = case.book.members.current().clearing()
    publish(case.book, "default.announced", survivors, case=case.pk, defaulter=case.member.code)


declare(
    CASE,
    {
        "case.amended": "A case's survivors or frozen margins changed.",
        "case.declared": "A member was declared in default.",
        "evidence.exported": "A case's evidence pack was exported.",
        "porting.extended": "The porting period was extended.",
        "step.assigned": "A next step got another owner.",
    },
)
declare(MEMBER, {"default.announced": "Another member is in default."}, reader=itself)
companions.add("case.declared", _tell_survivors)
declare(
    PORTFOLIO,
    {
        "expense.added": "An expense was booked.",
        "group.closed": "A portfolio was closed, which fixes its loss.",
        "group.reopened": "A portfolio was reopened.",
    },
)
declare(
    Resource("client", CaseAccount),
    {
        "porting.answered": "The replacement member answered a client's request.",
        "porting.done": "A client's account was ported.",
        "porting.elected": "A client chose a replacement member.",
        "porting.ended": "A client's account will be liquidated.",
        "porting.surplus": "A client's surplus was returned.",
        "porting.surplus_reversed": "The return of a client's surplus was reversed.",
    },
    reader=_client,
)
declare(
    Resource("trade", Trade),
    {
        "trade.booked": "A trade of any kind was booked, a reversal included.",
        "trade.recorded": "Staff recorded a trade made outside an auction.",
        "trade.reversed": "A trade was reversed.",
    },
    details=lambda trade: {"kind": trade.kind},
)
