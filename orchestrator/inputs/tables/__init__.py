"""Rows to a table: its header, the columns that a user picks, and the numbers in its cells."""
