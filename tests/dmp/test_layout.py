import json
import re
from datetime import date
from decimal import Decimal
from html import unescape

import pytest
from django.http import QueryDict
from django.test import RequestFactory

from dmp.cases.models import Position
from dmp.cases.views.tables import positions_table
from dmp.core.money import Money
from dmp.web import sorting
from dmp.web.blocks import Facts, Note, Table, as_json
from dmp.web.layout import Columns, Drawn, Fold, Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Code, Link


def numbers(title="Trades", count=60):
    return Table(title, [{"Size": size} for size in range(count)])


def html(block, query=""):
    return unescape(block.draw(RequestFactory().get("/"), QueryDict(query)))


def open_tabs(text):
    return re.findall(r'data-panel="(\w+)">', text)


def test_json_and_exports_see_through_the_layout():
    first, facts, table, last = Note("First"), Facts({"Loss": 1}), numbers(), Note("Last")
    page = Columns(
        [first, None, Drawn(Note("On screen"), Headlines(Headline("Cost", 7, "so far", "bad")))],
        Tabs({"One": Undrawn(facts), "Empty": [], "Two": Fold("More", [table, last])}),
    )
    plain = [first, facts, table, last]
    assert as_json([page], QueryDict()) == as_json(plain, QueryDict())
    assert list(page.exported()) == plain
    text = html(page)
    assert "On screen" in text
    assert "so far" in text
    assert "Loss" not in text
    assert "Empty" not in text


def test_a_table_s_links_come_back_to_its_tab_and_its_fold():
    tabs = Tabs({"Lines": numbers("Lines"), "legs|Legs (60)": Fold("All", numbers("Legs"))})
    text = html(tabs, "lines.q=1")
    assert open_tabs(text) == ["lines"]
    assert 'data-name="All">' in text
    links = re.findall(r'href="\?([^"]*)#legs"', text)
    assert len(links) == 2
    for link in links:
        assert "lines.q=1" in link
        assert open_tabs(html(tabs, link)) == ["legs"]
        assert 'data-name="All" open>' in html(tabs, link)
    assert '<input type="hidden" name="tab" value="legs">' in text
    assert open_tabs(html(tabs, "legs.page=2")) == ["legs"]
    assert open_tabs(html(tabs, "tab=gone")) == ["lines"]


@pytest.mark.parametrize(
    "ascending",
    [
        [Money(-5, "EUR"), Money(900, "EUR"), Money(10_000, "EUR"), Money(1, "USD")],
        [Decimal("-1.5"), 9, Link(10, "/"), "1,000.50", "Unknown"],
        [date(2025, 12, 31), date(2026, 2, 1), date(2026, 10, 1)],
        ["alder", "Round 2", "round 10", "Willow"],
    ],
)
def test_a_column_sorts_by_value_with_empty_cells_last(ascending):
    table = Table("T", [{"Cell": each} for each in [None, *ascending[1:], ascending[0]]])

    def column(order):
        return [cell for (cell,) in table.all_cells(QueryDict(f"t.sort={order}"))]

    assert column("cell") == [*ascending, None]
    assert column("-cell") == [*reversed(ascending), None]
    assert column("unknown") == column("") == [None, *ascending[1:], ascending[0]]


def test_sorting_covers_every_page_and_keeps_the_search():
    page = numbers(count=600).context(QueryDict("trades.sort=-size&trades.page=2&trades.q=5"))
    assert (page["rows"][0][0][0], page["headings"][0]["sorted"]) == ("549", "descending")
    assert page["headings"][0]["sort"] == "?trades.sort=size&trades.q=5#trades"


def test_the_database_sorts_a_long_table_by_value(book, monkeypatch):
    monkeypatch.setattr(sorting, "MOST_IN_MEMORY", 1)
    table = positions_table("Held", Position.objects.all())
    table.columns |= {"Worked out": lambda row: -row["quantity"]}
    query = QueryDict("held.sort=quantity")
    assert [row[4] for row in table.all_cells(query)] == [-6_003, -4_000, 10_003]
    assert [each["label"] for each in table.context(query)["headings"] if "sort" not in each] == [
        "Worked out"
    ]


def test_a_column_that_is_empty_throughout_is_left_off_the_screen_only():
    def table(count):
        return Table("Calls", [{"Paid": 0, "Reversed": None, "Action": []}] * count)

    assert re.findall(r'<td data-label="(\w+)"', html(table(1))) == ["Paid"]
    assert "Reversed" in html(table(60))
    assert list(table(1).json(QueryDict())["calls"]["results"][0]) == ["paid", "reversed", "action"]


def test_a_code_and_a_large_price_read_well_and_stay_as_they_are_for_programs():
    facts = Facts({"Kind": Code("close_out"), "Price": Decimal("5936840.4")})
    assert re.findall("<dd>(.*?)<", html(facts)) == ["Close out", "5,936,840.40"]
    assert json.dumps(facts.json(QueryDict())) == '{"kind": "close_out", "price": "5936840.4"}'
