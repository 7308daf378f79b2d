from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from django.db.models import Count, Q
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from dmp.approvals.views import Approvals, approvals_table
from dmp.books.models import Book
from dmp.cases.views.case import DeclareDefault
from dmp.console import set_up
from dmp.console.landing import landing_url
from dmp.console.registries import member_home, readiness
from dmp.console.views.firms import Members
from dmp.console.views.set_up import SetUp
from dmp.core.gaps import Gap
from dmp.core.words import counted
from dmp.members import access
from dmp.notices.views import notices_table
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Note, Table, Working
from dmp.web.doors import ANYONE, ButtonBar, Page, Subject, subjects
from dmp.web.layout import Drawn, Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Badge, Link

subjects.add("book", Subject(access.books, by="slug"))
home_buttons = ButtonBar[Book]("book", released_as="on_home_page")


def start(request: HttpRequest) -> HttpResponse:
    if not isinstance(request.user, User):
        return redirect("login")
    return redirect(landing_url(request.user))


class Books(Page):
    route = "books/"
    heading = "Live and drills"
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        books = access.books(self.user).annotate(defaults=Count("cases"))
        yield Note("Choose where to work. Nothing in a drill touches the live book.", "next")
        yield Table(
            "Books",
            books.order_by("pk"),
            {
                "Name": lambda book: book,
                "Kind": lambda book: (
                    Badge("Drill", "next") if book.is_drill else Badge("Live", "good")
                ),
                "Defaults": "defaults",
                "Time now": "now",
            },
            search=["title"],
            empty="You have no role at any member. Ask your DMP Coordinator.",
        )


class Home(Page):
    route = "books/<book>/"
    heading = "Home"
    tab = ("menu", 0)
    who = ANYONE

    def title(self) -> str:
        return self.book.title

    def blocks(self) -> Iterator[Block]:
        yield from self.for_staff() if self.user.is_staff else self.for_members()

    def for_staff(self) -> Iterator[Block]:
        book = self.book
        if not book.is_drill and not book.cases.exists() and set_up.lacks_files(book):
            yield Note("The CCP is not ready yet. The set-up lists what is missing.", "next")
            yield Buttons(self.button(SetUp, "Set up the CCP"))
        yield self.at_a_glance()
        yield Buttons(self.button(DeclareDefault), *home_buttons.buttons(self))
        if (waiting := book.approvals.waiting()).exists():
            yield approvals_table("Waiting for approval", waiting)
        if failed := book.jobs.filter(state="failed").count():
            jobs = counted(failed, "background job")
            yield Note(f"{jobs} failed. See Data, Background jobs.", "bad")
        cases = book.cases.annotate(open_groups=Count("groups", filter=Q(groups__closed_at=None)))
        columns: dict[str, Any] = {
            "Case": lambda case: case,
            "Effective at": "effective_at",
            "Groups open": "open_groups",
        }
        yield Table(
            "Defaults",
            cases.select_related("member").order_by("-pk"),
            columns,
            empty="No member is in default.",
        )
        yield notices_table(book.notices.filter(member=None)).short()

    def at_a_glance(self) -> Headlines:
        book = self.book
        open_groups = book.cases.filter(groups__isnull=False, groups__closed_at=None).count()
        waiting = Approvals.count_waiting(book)
        defaults = f"{counted(book.cases.count(), 'default')} on record"
        return Headlines(
            Headline(
                "Groups to close out", open_groups, defaults, "bad" if open_groups else "good"
            ),
            Headline(
                "Waiting for approval",
                waiting,
                "Each needs a second person" if waiting else "Nobody is waiting",
                "warn" if waiting else "good",
                Approvals.url(book=book),
            ),
            Headline(
                "Clearing members",
                book.members.current().clearing().count(),
                "Not in default",
                url=Members.url(book=book),
            ),
        )

    def for_members(self) -> Iterator[Block]:
        providers = (provider for _, provider in sorted(member_home.items()))
        blocks = [block for provider in providers for block in provider(self.user, self.book)]
        # Every app's headlines meet in one row at the top.
        rows = [each for each in blocks if isinstance(each, Headlines)]
        yield Headlines(*(each for row in rows for each in row.headlines))
        yield from (each for each in blocks if not isinstance(each, Headlines))
        firms = access.firms(self.user).filter(book=self.book)
        table = Table(
            "Your firm", firms, {"Firm|Statements, collateral and people": lambda firm: firm}
        )
        yield table if firms else Undrawn(table)


class Readiness(Page):
    route = "books/<book>/readiness/"
    heading = "What would hurt today"
    tab = ("ready", 0)
    menu = ("Readiness", 50)

    def blocks(self) -> Iterator[Block]:
        gaps = [gap for provider in readiness.values() for gap in provider(self.book)]
        columns = {"Gap": "kind", "Where": "subject", "Detail": "detail"}
        gaps.sort(key=lambda gap: not gap.is_urgent)
        urgent = [gap for gap in gaps if gap.is_urgent]
        rest = len(gaps) - len(urgent)
        yield Headlines(
            Headline(
                "Money missing now", counted(len(urgent), "gap"), tone="bad" if urgent else "good"
            ),
            Headline(
                "To put right before a default",
                counted(rest, "gap"),
                tone="warn" if rest else "good",
            ),
        )
        if urgent:
            yield Drawn(Table("urgent|Money missing now", urgent, columns).short())
        every_gap = Table("Gaps", gaps, columns, empty="Nothing: the CCP is ready.")
        yield Tabs({"By kind": Drawn(_by_kind(gaps)) if gaps else None, "Every gap": every_gap})


def _by_kind(gaps: list[Gap]) -> Table:
    kinds: dict[str, list[Gap]] = defaultdict(list)
    for gap in gaps:
        kinds[gap.kind].append(gap)
    return Table(
        "Kinds of gap",
        (
            {
                "Gap": Link(kind, f"?{urlencode({'gaps.q': kind})}#gaps"),
                "Count": len(own),
                "The first": f"{own[0].subject}: {own[0].detail}",
            }
            for kind, own in kinds.items()
        ),
    )


class Guide(Page):
    route = "guide/"
    heading = "Guide"
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        example = (
            "When a member fails, the CCP auctions its positions to the other members. A bid of "
            '-200,000 for 4 units says: "Pay us 200,000 a unit, and we take up to 4." Members '
            "that bid well pay last toward the loss. To try it, a bidder chooses Practice in the "
            "menu, bids against simulated firms, and sees at once what the price cost or saved."
        )
        yield Drawn(Note(example))
        yield Working(
            [
                "Sign in as a bidder and open a drill that has an auction open.",
                "Open the auction. Download the unit if you want to price it.",
                "Choose Enter your bid. Give at least your minimum units, with a bid and an ask "
                "around the guide value and no further apart than the maximum spread.",
                "Review what you pay or receive, and confirm. You get a signed receipt.",
                "In a practice drill, choose Finish the practice on the home page. Simulated "
                "staff close the auction, award it and book the loss.",
                "Open your statement from the home page: it says what you lost, and why.",
            ],
            "Your first bid, in five minutes",
            open=True,
        )
        yield Working(
            [
                "Declare the default from the home page. A colleague approves it.",
                "The case's Overview always lists what to do next, and by when.",
                "Load positions, prices and FX rates under Positions. Port clients under Porting.",
                "Open a group to convene its committee, hedge it, and sell or auction it.",
                "Close out each group, then run and book the waterfall.",
            ],
            "Managing a default",
            open=True,
        )
        others = [
            "To connect a program, choose your user name in the menu. That page makes API tokens, "
            "and links to the API's reference.",
            "To check that a bid was counted, download its receipt after the close, and run the "
            'command "dmp verify" on it.',
            "To audit a default, run that command on the pack from the case's Evidence tab.",
            "To prepare, staff open Readiness, which lists what would hurt if a default came "
            "today. They rehearse one under Drills.",
        ]
        yield Drawn(Working(others, "Other jobs", open=True))
        words = {
            "Liquidation group": "Products that are hedged and auctioned together.",
            "Holding period": "The business days that margin allows for closing a group out.",
            "Unit": "One of the identical slices that a portfolio is cut into.",
            "Bid": "What you pay to take one unit. If it is negative, you receive it.",
            "Ask": "What you receive to take the opposite of one unit. If negative, you pay.",
            "Juniorised": "The part of your contribution used first, because you missed a minimum.",
            "Seniorised": "The part used last, because you bid well.",
            "Waterfall": "The order in which resources bear the loss.",
            "Assessment": "Further money that the CCP may call, up to a cap.",
            "Porting": "Moving a client's positions and collateral to another member.",
        }
        yield Table(
            "Words", ({"Word": word, "Meaning": meaning} for word, meaning in words.items())
        )
