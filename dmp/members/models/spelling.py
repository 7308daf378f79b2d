from django.core.exceptions import ValidationError
from django.db.models import Model, QuerySet

from dmp.core.spelling import differs_in_case, spelt_otherwise


def check_spelling(record: Model, field: str, among: QuerySet[Model]) -> None:
    """Refuses `alfa` beside `ALFA`. Two that are already stored can still be edited."""
    code = getattr(record, field)
    if not code or among.filter(pk=record.pk, **{field: code}).exists():
        return
    others = among.exclude(pk=record.pk).order_by().values_list(field, flat=True).distinct()
    if known := spelt_otherwise(code, others):
        raise ValidationError({field: differs_in_case(code, known)})
