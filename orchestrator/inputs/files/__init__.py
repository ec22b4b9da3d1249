"""Bytes to text, rows or arrays, within the limits. Nothing here knows about markets."""
