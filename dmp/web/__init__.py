"""Doors: one declaration gives a page, its API route, its permission and its exports."""
