import io
from functools import partial

import pytest
import typst
from pypdf import PdfReader

from dmp.web import pdf
from drills.world.feed import feed

NAMES = ["中国示例银行", "臺灣範例證券", "さくら見本ホールディングス", "한국예시증권"]


@pytest.fixture
def no_system_fonts(monkeypatch):
    monkeypatch.setattr(typst, "Fonts", partial(typst.Fonts, include_system_fonts=False))
    pdf._fonts.cache_clear()
    yield
    pdf._fonts.cache_clear()


def test_east_asian_names_have_glyphs_on_a_system_without_fonts(book, staff, no_system_fonts):
    firms = ({"code": f"F{n}", "name": name, "type": "general"} for n, name in enumerate(NAMES))
    feed(book, "members", firms)
    [page] = PdfReader(io.BytesIO(staff.fetch("/books/live/members/", "?export=pdf").content)).pages
    fonts = {}
    page.extract_text(
        visitor_text=lambda text, _, __, font, ___: fonts.update(dict.fromkeys(text, font))
    )
    for letter in "".join(NAMES):
        assert "NotoSansCJK" in fonts[letter]["/BaseFont"], letter
