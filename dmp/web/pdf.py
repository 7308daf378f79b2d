"""Typesetting a report. Its fonts come from installed packages, so a bare system has them too."""

import json
from functools import cache
from pathlib import Path

import noto_cjk_sans_otc
import typst
from django.conf import settings

from dmp.core.documents import Json


@cache
def _fonts() -> typst.Fonts:
    """Typst's own, Noto Sans CJK, and the system's for any other script."""
    return typst.Fonts(font_paths=[Path(noto_cjk_sans_otc.__file__).parent])


def typeset(content: Json, template: str = "report.typ") -> bytes:
    source = (settings.TEMPLATES_DIR / template).read_bytes()
    return typst.compile(source, font_paths=_fonts(), sys_inputs={"content": json.dumps(content)})
