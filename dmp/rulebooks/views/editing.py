"""Editing one section of a rulebook in a form."""

from collections.abc import Iterator
from typing import Any, get_args

from django import forms
from django.http import Http404
from django.urls import reverse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json, parse
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.parameters import Basis, Parameter, Section
from dmp.rulebooks.catalogue import Edition, edition
from dmp.rulebooks.changes import ParameterChange
from dmp.rulebooks.fields import field_for, may_be_unset
from dmp.rulebooks.rules.files import SectionInFile
from dmp.rulebooks.views.parts import Reference, note_on
from dmp.web.doors import Operation
from dmp.web.fields import Choice, Line


class SectionForm(Operation):
    """A form about one section of a rulebook."""

    section: Section[Any]

    @property
    def edition(self) -> Edition:
        raise NotImplementedError

    def stored(self) -> Json:
        edition = self.edition
        stored: Json = {"Rulebook": edition.code}
        for name, each in edition.parameters(self.section).parameters.items():
            stored |= {name: str(each.value), f"Basis of {name}": f"{each.basis}, {each.note}"}
        return stored


class Parameters(forms.JSONField):
    schema = {"type": "object"}

    def to_python(self, value: Any) -> Any:
        return value


class EditParameters(SectionForm):
    """What you change goes to a second person, and then makes a new version. A changed value
    counts as assumed, unless you give its basis or note anew."""

    route = "books/<book>/rulebook/<rulebook>/sections/<section>/"
    heading = "Edit in a form"
    template = "rulebooks/parameters.html"
    rulebook: Reference
    parameters = Parameters(help_text="By name, each with its `value`, `basis` and `note`.")

    @property
    def edition(self) -> Edition:
        found = self.rulebook.find(self.book)
        if self.section not in found.sections:
            raise Http404
        return found

    def title(self) -> str:
        return f"Edit the {self.section.name} rules of {self.edition.label}"

    def back(self) -> str:
        return reverse("RulebookPage", args=[self.book.slug, self.rulebook.key])

    def check(self) -> None:
        if self.rulebook.version is None:
            return
        if (latest := edition(self.book, self.edition.code)).version != self.rulebook.version:
            raise Refused(f"Only the latest version can be edited, which is {latest.label}.")

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        if api:
            return
        del self.fields["parameters"]
        self.shown = self._every_parameter()
        for name, each in self.shown.items():
            field = field_for(self.section.schema, name, each.value)
            field.label, field.initial = name.replace("_", " ").capitalize(), each.value
            field.help_text = f"{note_on(self.book, name, each)} {field.help_text}".strip()
            # A browser drops the line ends of a note that came from a file.
            note = " ".join(each.note.split())
            self.fields |= {
                f"parameters.{name}": field,
                f"basis.{name}": Choice(get_args(Basis), label="Basis", initial=each.basis),
                f"note.{name}": Line(
                    max(2000, len(note)), label="Note", initial=note, required=False
                ),
            }

    def _every_parameter(self) -> dict[str, Parameter]:
        """Those that the rulebook leaves out come last, with their defaults."""
        found = dict(self.edition.parameters(self.section).parameters)
        for name, value in self.edition.rules(self.section).model_dump().items():
            found.setdefault(name, Parameter(value=value, basis="assumed", note=""))
        return found

    def parameter_fields(self) -> Iterator[list[forms.BoundField]]:
        for name in self.shown:
            yield [self[f"{part}.{name}"] for part in ("parameters", "basis", "note")]

    def _entered(self, data: Json) -> dict[str, Parameter]:
        schema, values = self.section.schema, {}
        for name, old in self.shown.items():
            value = data[f"parameters.{name}"]
            unset = may_be_unset(schema, name) and value in ("", [], {}) and value != old.value
            values[name] = None if unset else value
        before, after = self.edition.rules(self.section), self.section.read(values)
        entered = {}
        for name, old in self.shown.items():
            basis, note = data[f"basis.{name}"], data[f"note.{name}"]
            if (basis, note) != (old.basis, " ".join(old.note.split())):
                entered[name] = Parameter(value=values[name], basis=basis, note=note)
            elif getattr(before, name) != getattr(after, name):
                entered[name] = Parameter(value=values[name], basis="assumed", note=old.note)
        return entered

    def _sent(self, data: Json) -> dict[str, Parameter]:
        return parse(SectionInFile, {"parameters": data["parameters"]}).parameters

    def run(self, data: Json) -> Approval:
        self.check()
        edition = self.edition
        try:
            changed = {self.section.name: (self._sent if self.api else self._entered)(data)}
            return propose(self.user, ParameterChange.of(edition, changed))
        except Invalid as error:
            raise Invalid(map(self._at_its_field, error.problems)) from None

    def _at_its_field(self, problem: Problem) -> Problem:
        """A fault inside a table or a list belongs to the parameter's field."""
        for name in self.fields:
            if problem.field.startswith((f"{name}.", f"{name}[")) and not self.api:
                inner = problem.field.removeprefix(name).lstrip(".")
                return Problem(name, f"{inner}: {problem.cause}")
        return problem
