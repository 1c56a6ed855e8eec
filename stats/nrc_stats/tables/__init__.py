"""Reads tables as people save them.

`formats.open_table` picks a reader by the file's format, and returns a `Table` (table.py), from which the columns in
use are taken. A table of text cells (cell_table.py) must first be found in its file: its dialect, its layout and its
decimal marks are guessed, and reading.py has the keys that override each guess.
"""
