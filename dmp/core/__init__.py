"""Arithmetic and values that every rule shares. No Django, clock or database."""
