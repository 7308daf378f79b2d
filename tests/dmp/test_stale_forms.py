"""A form that is sent when its step can no longer be taken."""

from tests.pages import Browser, Form


def test_it_comes_back_with_the_reason_and_what_was_typed(default, staff):
    auction = default.draft()
    url = auction["url"].removeprefix("/api/v1") + "residual-loss/"
    browser = Browser("manager")
    form = Form(browser.client, url, browser.form(default.group(), "expenses/").send(400))
    for status, amount in ((400, "much"), (409, "5")):
        page = form.send(status, amount=amount, reason="Typed with care").text
        assert page.count("ended with units unsold") == 1
        assert "Typed with care" in page
        assert "Loss that the trades show" not in page
