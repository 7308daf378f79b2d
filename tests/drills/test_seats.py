"""Wherever a drill names a firm that no person acts for, it says so."""

import csv
import io
import re
import zipfile
from html import unescape

from django.core import mail
from rich.console import Console

from dmp.books.models import Book
from dmp.members.seats import seats_in
from dmp.notices.services import Message, notify_all
from dmp.users.models import User
from dmp.web import charts
from dmp.web.doors import Download, doors, subjects
from dmp.web.seats import marked_markup, marked_value
from dmp.wording import Simulated
from drills import terminal
from drills.rules.scenario import read_scenario, shipped_text
from tests.drills.test_report import MARK, bid, finish, read, start
from tests.pages import Browser
from tests.world import work_off

# Written apart from the product's own search, so that the two do not share a blind spot.
NAMED = r"(?<![\w./-])(?<!Simulated )(?:{0})(?![\w@-])(?:/[\w-]+)?"
MARKED = r"(?: \([^()]*, simulated\)| \(simulated\)|, simulated\))"
OF_LIVE_MEMBERS = (
    "books/<book>/programme/",
    "books/<book>/findings/",
    "books/<book>/drills/",
    "drills/<drill>/people/",
)


def words_of(page):
    main = page.partition("<main")[2].replace(MARK, "(simulated)")
    main = re.sub(r"<(textarea|pre|code)\b.*?</\1>", "", main, flags=re.S)
    return unescape(re.sub(r"<[^>]*>", "\n", main))


def wrongly_marked(words, book):
    found = []
    for firm in book.members.all():
        for each in re.finditer(NAMED.format(f"{firm.code}|{re.escape(firm.name)}"), words):
            is_marked = re.match(MARKED, words[each.end() :])
            if bool(is_marked) != firm.is_simulated:
                found.append(words[max(each.start() - 30, 0) : each.end() + 30])
    return found + re.findall(r"simulated\) \(simulated", words)


def addresses(book):
    """Of each page and form, for the book's first and last object of the kind."""
    manager = User.objects.get(username="manager")
    own = {"book": [book]}
    for name, subject in subjects.items():
        if name not in own and hasattr(visible := subject.visible(manager), "model"):
            found = [each for each in visible if getattr(each, "book", None) == book]
            own[name] = found[:1] + found[1:][-1:]
    for door in doors.values():
        names = door.names()
        if names and manager.kind in door.who and not issubclass(door, Download):
            ends = ({name: own[name][end] for name in names} for end in (0, -1))
            if door.names_seats and all(map(own.get, names)):
                yield from {door.url(**each) for each in ends}


def test_every_page_of_a_drill_marks_its_simulated_seats_and_no_real_firm(book, staff):
    drill = start()
    bid(drill)
    finish(staff, drill)
    client, faults, marked = Browser("manager").client, {}, set()
    for url in addresses(drill.book):
        page = client.get(url)
        assert page.status_code < 500, url
        words = words_of(page.text)
        if found := wrongly_marked(words, drill.book):
            faults[url] = found[:3]
        if "simulated)" in words:
            marked.add(url.removeprefix(drill.book.get_absolute_url()))
    assert not faults
    assert {"ledger/", "accounts/", "audit/", "notices/"} <= marked
    left_alone = {door.route for door in doors.values() if not door.names_seats}
    of_findings = ("findings/<finding>/", "findings/<finding>/change/")
    assert left_alone == {*OF_LIVE_MEMBERS, *of_findings, "drills/<drill>/report/"}
    noted = drill.findings.create(text="Ring BAY", owner="BAY desk", due_on=book.today())
    for tail in ("", "change/"):
        page = client.get(noted.get_absolute_url() + tail).text
        assert "Ring BAY" in page and "simulated" not in page
    for route in OF_LIVE_MEMBERS:
        url = "/" + route.replace("<book>", drill.book.slug).replace("<drill>", str(drill.pk))
        assert "simulated)</a>" not in client.get(url).text


def test_files_and_mail_mark_seats_while_v1_and_stored_text_do_not(book, staff, settings):
    drill = start()
    home, client = drill.book.get_absolute_url(), Browser("manager").client
    export = "accounts/?export=csv&table=accounts"
    head, *rows = csv.reader(io.StringIO(client.get(home + export).content.decode("utf-8-sig")))
    account = head.index("Account")
    assert head[account + 1] == "Account seat"
    seats = dict(row[account : account + 2] for row in rows)
    assert (seats["ASH/HOUSE"], seats["BAY/HOUSE"]) == ("", "simulated")
    assert "BAY (simulated) set to" in read(client.get(f"{home}ledger/?export=pdf").content)
    workbook = zipfile.ZipFile(io.BytesIO(client.get(f"{home}ledger/?export=xlsx").content))
    assert b"BAY (simulated) set to" in b"".join(map(workbook.read, workbook.namelist()))

    assert b"simulated" not in staff.fetch(drill.book, export).content
    assert "simulated" not in str(staff.get(drill.book, "ledger/"))

    settings.SENDS_MAIL = True
    ash = drill.book.members.get(code="ASH")
    notify_all(drill.book, [ash.pk], Message("From BAY", "BAY/HOUSE pays ASH/HOUSE."))
    work_off(drill.book)
    assert mail.outbox[-1].subject == "[DRILL] From BAY (simulated)"
    assert "BAY/HOUSE (simulated) pays ASH/HOUSE." in mail.outbox[-1].body
    assert not drill.book.mail.filter(text__contains="simulated")


def test_only_a_simulated_firms_own_words_are_marked(db):
    drill = Book.objects.create(slug="drill-1")
    names = {"BAY": "O'Bay & Co", "101": "Hundred", "USD": "Dollar Bank", "ASH": "BAY Holdings"}
    for code, name in names.items():
        firm = drill.members.create(code=code, name=name, is_simulated=code != "ASH")
        firm.accounts.create(code="Client 1")
    seats = seats_in(drill)
    # Each star is a mark.
    for expected in (
        "BAY*, BAY/Client 1* and BAY/NEW*.",
        "O'Bay & Co* pays BAY Holdings USD 101.",
        "101/Client 1* and Dollar Bank*",
        "BAYER, BAY-7, sim.1.BAY, /firms/BAY/, Simulated BAY, ASH/BAY",
    ):
        marked = seats.marked(expected.replace("*", ""))
        assert marked == expected.replace("*", " (simulated)") == seats.marked(marked)
    assert seats.marked("BAY (O'Bay & Co)") == "BAY (O'Bay & Co, simulated)"
    typed = '<input value="BAY"><textarea>BAY</textarea>'
    page = marked_markup(f"<p>To O&#x27;Bay &amp; Co</p><div>BAY</div>{typed}", seats)
    assert page == f"<p>To O&#x27;Bay &amp; Co (simulated)</p><div>BAY {MARK}</div>{typed}"
    assert marked_markup(page, seats) == page


def test_a_mark_changes_no_instrument_issuer_name_chart_or_example(db):
    drill = Book.objects.create(slug="drill-1")
    for code, name in {"BNK": "Bank", "BAY": "Bay Bank (Europe)", "amp": "A & B"}.items():
        drill.members.create(code=code, name=name, is_simulated=True).accounts.create(code="HOUSE")
    drill.products.create(code="BNK", currency="EUR", multiplier=1)
    drill.issuers.create(name="Bank of Examples")
    seats = seats_in(drill)
    for words in ("BNK 20301220 C 60", "Bank of Examples"):
        assert marked_value(words, seats) == seats.marked(words) == words
    assert seats.marked("BNK/HOUSE, BNK (Bank)") == "BNK/HOUSE (simulated), BNK (Bank, simulated)"
    name = marked_value("Bay Bank (Europe)", seats)
    assert (name, type(name)) == ("Bay Bank (Europe)", Simulated)
    assert seats.marked(name) == "Bay Bank (Europe) (simulated)"
    assert seats.marked(f"BAY ({name})") == "BAY (Bay Bank (Europe), simulated)"

    for page in ("<p>P &amp; L</p>", '<div class="quiet" id="id_a_helptext">Such as BAY</div>'):
        assert marked_markup(page, seats) == page
    chart = marked_markup(charts.heat_map("Worst", ["BAY"], [[1]], lambda *_: "/").svg, seats)
    assert chart.count(">BAY</text>") == 2
    assert "<title>BAY (simulated): 1</title>" in chart


def test_the_terminal_marks_simulated_seats(db):
    console = Console(file=io.StringIO())
    changes = {"ccp": {"members": 6}, "defaults": [{"name": "XENON", "clients": ["ports"]}]}
    terminal.play(read_scenario(shipped_text("basic"), changes), console)
    assert re.search(r"Ported XENON/C1 to \w+/XENON-C1 \(simulated\)", console.file.getvalue())
