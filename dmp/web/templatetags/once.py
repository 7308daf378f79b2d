from uuid import uuid4

from django import template
from django.utils.html import format_html
from django.utils.safestring import SafeString

from dmp.web.once import FIELD

register = template.Library()


@register.simple_tag
def one_time_key() -> SafeString:
    return format_html('<input type="hidden" name="{}" value="{}">', FIELD, uuid4().hex)
