from django import template

from dmp.web import values

register = template.Library()
register.filter("shown", values.html)
