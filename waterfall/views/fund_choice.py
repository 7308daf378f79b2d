from collections.abc import Sequence
from typing import Any

from django import forms

from dmp.core.funds import LONGEST_CODE
from dmp.members import funds
from dmp.web.doors import Operation
from dmp.web.fields import Line
from waterfall import access


class InOneFund(Operation):
    """Asks for the fund only where there is a choice."""

    fund = Line(LONGEST_CODE, required=False, help_text="Its code, if there are several.")

    def choices(self) -> Sequence[str]:
        case = self.objects().get("case")
        return access.funds_of(case) if case else funds.with_groups(self.book)

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        field, codes = self.fields["fund"], self.choices()
        if len(codes) > 1:
            names = funds.names(self.book)
            options = [("", ""), *((code, f"{code}: {names[code]}") for code in codes)]
            field.widget, field.required, field.help_text = forms.Select(choices=options), True, ""
        else:
            field.widget = forms.HiddenInput()

    def clean_fund(self) -> str:
        codes = self.choices()
        if (code := self.cleaned_data["fund"] or codes[0]) not in codes:
            raise forms.ValidationError(f"Choose one of: {', '.join(codes)}.")
        return code
