"""Pure functions: nothing here connects, or looks a name up."""

import ast
from datetime import timedelta
from ipaddress import ip_address, ip_network
from pathlib import Path

import pytest

from dmp.api.endpoints import endpoints
from dmp.core.errors import Invalid
from dmp.events import rules
from dmp.events.catalogue import event_types

ROOT = Path(__file__).parents[2]
LISTED = [ip_network(each) for each in ("10.20.0.0/16", "fd00:1::/32", "169.254.0.0/16")]
NOT_PUBLIC = """0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.9.9.9 169.254.1.1 172.16.0.1
    192.0.0.200 192.0.2.1 192.88.99.1 192.168.1.1 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255
    :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 ::ffff:127.0.0.1 64:ff9b::a00:1 2001::1 2001:db8::1
    2002:a00:1::1 fc00::1 fe80::1 fec0::1 ff0e::1"""


def test_only_public_addresses_and_listed_networks_are_reached():
    def reached(addresses, listed):
        return [each for each in addresses.split() if rules.may_reach(ip_address(each), listed)]

    assert reached(NOT_PUBLIC, []) == reached(NOT_PUBLIC, LISTED) == []
    assert len(reached("11.0.0.1 172.32.0.1 2a00::1 ::ffff:11.0.0.1", [])) == 4
    own = "10.20.3.4 ::ffff:10.20.3.4 fd00:1::5"
    assert (reached(own, []), reached(own, LISTED)) == ([], own.split())


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://bank.example/", "must start with https"),
        ("bank.example/hook", "must start with https"),
        ("https://bank.example@other.example/", "no user name"),
        ("https://bank.example/#x", "fragment"),
        ("https://bank.example\\.other.example/", "backslash"),
        ("https://bank.example/a\r\nb", "no space"),
        ("https://bänk.example/", "ASCII"),
        ("https://bank.example/" + "x" * 500, "at most 500"),
        *((f"https://{host}/", "cannot be read") for host in ("", "a.example:0", "a:99999", "[")),
        *((f"https://{host}/", "cannot be read") for host in ("2130706433", "0x7f.1", "a..b")),
        *((f"https://{h}/", "not on the public") for h in ("localhost", "10.0.0.1", "[::1]:8443")),
    ],
)
def test_a_bad_address_is_refused_by_its_cause(url, cause):
    with pytest.raises(Invalid, match=cause):
        rules.check_url(url, LISTED)


def test_an_address_is_called_as_it_reads():
    rules.check_url("https://10.20.0.5/in", LISTED)
    assert rules.target_of("https://Bank.example") == rules.Target("bank.example", 443, "/")
    assert rules.target_of("https://[2a00::1]:8443/a?b=c") == rules.Target(
        "2a00::1", 8443, "/a?b=c"
    )


def test_pauses_grow_and_end():
    pauses = [rules.pause_after(failures) for failures in range(1, 11)]
    assert pauses == sorted(set(pauses))
    assert sum(pauses, timedelta()) > timedelta(days=1)
    assert rules.pause_after(11) is None
    assert [rules.rest_after(each).seconds for each in (1, 2, 3, 7, 10**6)] == [1, 2, 4, 60, 60]


def written_actions():
    """Those that the source spells out. The suite itself fails on any other that it meets."""
    for app in ("dmp", "auctions", "collateral", "waterfall", "drills"):
        for path in (ROOT / app).rglob("*.py"):
            if "record" in (text := path.read_text()) or "publish(" in text:
                yield from (each for node in ast.walk(ast.parse(text)) for each in actions_in(node))


def actions_in(node):
    called = getattr(node, "func", None)
    name = getattr(called, "id", None) or getattr(called, "attr", "")
    if name in ("record", "_record", "record_aside", "bid_event", "announce") or (
        name == "publish" and isinstance(called, ast.Name)
    ):
        for each in node.args:
            said = getattr(each, "value", None)
            if isinstance(said, str) and all(map(str.isidentifier, said.split("."))):
                yield said


def test_every_audit_action_has_a_declared_type():
    """An auction, a batch and a design each put their own name before the action."""
    known = {*event_types, *(name.partition(".")[2] for name in event_types)}
    actions = set(written_actions())
    assert {"case.declared", "opened", "token.issued", "call.made"} <= actions
    assert actions - known == set()


def test_every_subject_can_be_fetched_by_those_who_hear_of_it():
    gets = [each for each in endpoints.values() if each.method == "GET"]
    missing = set()
    for declared in event_types.values():
        kind = declared.resource.kind
        who = {who for each in gets if each.route.endswith(f"<{kind}>/") for who in each.who}
        missing |= {(kind, each) for each in {"staff", *["member"] * declared.for_members} - who}
    assert missing == set()
