"""Sensitivities are stored with the date of their file."""

from collections.abc import Mapping

from dmp.core.words import counted
from dmp.files.kinds import Load
from dmp.risk.models import CurveSensitivity, Sensitivity
from dmp.store.columns import among


def store_dated(
    load: Load,
    model: type[Sensitivity | CurveSensitivity],
    owner: str,
    values: Mapping[tuple[int, str], float],
) -> None:
    """Takes them by the id in the column `owner`, and by factor."""
    key = [owner, "factor"]
    if day := load.terms.as_of:
        own = model.objects.filter(**{f"{owner}__in": among({id for id, _ in values})})
        newer = sum(each in values for each in own.filter(as_of__gt=day).values_list(*key))
        if newer:
            told = load.doubts if load.terms.strict else load.warnings
            told.append(f"It is as of {day}, and replaces {counted(newer, 'later figure')}.")
    rows = ((*at, value) for at, value in values.items())
    load.staged.insert(model, [*key, "value"], rows, unique=key, shared={"as_of": load.day})
    load.stores(len(values), "sensitivities")
