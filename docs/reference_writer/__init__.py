"""Writes docs/reference from the source, as plain Markdown. `make reference` runs it, and a test fails on a stale page.

pages.py says what each page holds. The other files each turn one kind of thing into Markdown.
"""
