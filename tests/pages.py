"""A signed-in user who fills in the pages' own forms, without a real browser."""

import re
from html import unescape
from html.parser import HTMLParser

from django.test import Client

from dmp.users.models import User

HIDDEN = re.compile(r'<input type="hidden" name="([^"]+)"(?: value="([^"]*)")?')


class Filled(HTMLParser):
    """What a browser would send from the first form of a page's main part, left as it is."""

    def __init__(self, page):
        super().__init__()
        self.values, self.action, self.select = {}, None, None
        self.feed(page.text.partition("<main")[2].partition("</form>")[0])

    def handle_starttag(self, tag, attrs):
        own = dict(attrs)
        if tag == "form":
            self.action = own.get("action")
        elif tag == "select":
            self.select = own["name"]
        elif tag == "option" and ("selected" in own or self.select not in self.values):
            self.values[self.select] = [own["value"]]
        elif tag == "input" and (own["type"] != "checkbox" or "checked" in own):
            unnamed = "on" if own["type"] == "checkbox" else ""
            self.values.setdefault(own["name"], []).append(own.get("value", unnamed))


class Browser:
    def __init__(self, name):
        self.client = Client()
        user = User.objects.get(username=name)
        self.client.force_login(user, "django.contrib.auth.backends.ModelBackend")

    def form(self, url, tail=""):
        url = (url["url"] if isinstance(url, dict) else url).removeprefix("/api/v1") + tail
        page = self.client.get(url)
        assert page.status_code == 200, page.text
        return Form(self.client, url, page)


class Form:
    def __init__(self, client, url, page):
        self.client, self.url = client, url
        self.page = page
        self.hidden = {name: unescape(value) for name, value in HIDDEN.findall(page.text)}

    def send(self, status=302, **values):
        response = self.client.post(self.url, self.hidden | values)
        assert response.status_code == status, re.findall(r"(?:alert|errorlist).*", response.text)
        return response

    @property
    def filled(self):
        return Filled(self.page).values

    def submit(self, status=302, **changes):
        """With every field as the page filled it in, but for these."""
        self.url = Filled(self.page).action or self.url
        return self.send(status, **self.filled | changes)

    def then(self, page):
        """The form as this answer shows it again."""
        return Form(self.client, self.url, page)
