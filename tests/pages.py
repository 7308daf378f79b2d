"""A signed-in user who fills in the pages' own forms, without a real browser."""

import re
from html import unescape

from django.test import Client

from dmp.users.models import User

HIDDEN = re.compile(r'<input type="hidden" name="([^"]+)"(?: value="([^"]*)")?')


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
        self.hidden = {name: unescape(value) for name, value in HIDDEN.findall(page.text)}

    def send(self, status=302, **values):
        response = self.client.post(self.url, self.hidden | values)
        assert response.status_code == status, re.findall(r"(?:alert|errorlist).*", response.text)
        return response

    def then(self, page):
        """The form as this answer shows it again."""
        return Form(self.client, self.url, page)
