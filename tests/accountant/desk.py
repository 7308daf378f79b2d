"""The CCP's staff at the API: they send, send again, and find their way by links and buttons."""

import csv
import io
import json
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction

from django.test import Client

from tests.accountant.model.arithmetic import minor_units

API = "/api/v1"
LIVE = f"{API}/books/live/"
RETRY_CHANCE = 0.15


class Refusal(Exception):
    """The CCP would not take a step."""


def text(value):
    if isinstance(value, Fraction):
        return f"{Decimal(value.numerator) / value.denominator:f}"
    return str(value)


def minor_of(money):
    return int(Decimal(money["amount"]) * minor_units(money["currency"])) if money else 0


def links_in(value):
    """The address of every link, and of every button that is not blocked."""
    if isinstance(value, dict):
        if "url" in value and not value.get("blocked"):
            yield value["url"].partition("?")[0]
        value = list(value.values())
    if isinstance(value, list):
        for each in value:
            yield from links_in(each)


class Desk:
    def __init__(self, tokens, note, dice=None):
        """Without dice, nothing is sent twice."""
        self.client, self.tokens, self.note, self.dice = Client(), tokens, note, dice
        self.keyed, self.answered_differently = [], []
        self.offered = self.unread = None
        self.pages = {}  # read since anything was last sent, or any time passed

    def headers(self, who):
        return {"Authorization": f"Bearer {self.tokens[who]}"}

    def read(self, url):
        if url not in self.pages:
            self.pages[url] = self.client.get(url, headers=self.headers("manager"))
        return self.pages[url]

    def get(self, url):
        response = self.read(url)
        assert response.status_code == 200, f"GET {url}: {response.content[:600]}"
        page = response.json()
        if self.offered is not None:
            self.offered.update(links_in(page))
        return page

    def table(self, url, key):
        return self.get(url)[key]["results"]

    def send(self, url, body, who, key=None):
        headers = self.headers(who) | ({"Idempotency-Key": key} if key else {})
        self.pages.clear()
        response = self.client.post(url, body, "application/json", headers=headers)
        assert response.status_code in (200, 400, 409), f"POST {url}: {response.content[:600]}"
        return response.status_code, response.json()

    def post(self, url, who="manager", **fields):
        body = json.dumps(fields, default=text)
        if self.offered is not None and who == "manager":
            self.find_button(url)
        twice = self.dice and self.dice.random() < RETRY_CHANCE
        key = f"request-{self.dice.getrandbits(64):x}" if twice else None
        status, answer = self.send(url, body, who, key)
        self.note(f"    {who}: {url.removeprefix(API)} {body[:400]}")
        if status != 200:
            self.note(f"      refused: {answer['detail']}")
            raise Refusal(answer["detail"])
        if key:
            self.keyed.append((url, body, who, key, answer))
            self.send_again(*self.keyed[-1])
        if self.unread is not None:
            self.unread.append(answer["url"])
        return answer

    def send_again(self, url, body, who, key, first):
        self.note(f"      sent again: {url.removeprefix(API)}", "retry")
        if (again := self.send(url, body, who, key)) != (200, first):
            self.answered_differently.append(f"{url} answered {first}, and then {again}.")

    def approve(self, request):
        return self.post(f"{request}approve/", "approver")

    def approved(self, url, **fields):
        return self.approve(self.post(url, **fields)["url"])

    def upload(self, kind, rows):
        file = io.StringIO()
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: text(value) for name, value in row.items()} for row in rows)
        url = f"{LIVE}imports/{kind}/"
        answer = self.post(url, text=file.getvalue(), decimal=".", save=True)
        if answer["state"] != "saved":
            for request in self.get(answer["url"])["approval"] or ():
                self.approve(request["url"])

    @contextmanager
    def starting_from(self, url):
        """Meanwhile the manager may use only what this step, or a page that follows, offers."""
        self.offered, self.unread = {url}, [url]
        try:
            yield
        finally:
            self.offered = self.unread = None

    def find_button(self, url):
        while url not in self.offered and self.unread:
            response = self.read(self.unread.pop())
            if response.status_code == 200:
                self.offered.update(links_in(response.json()))
        if url not in self.offered:
            self.note(f"      no button for {url.removeprefix(API)}")
            raise Refusal(f"No button leads to {url}.")
