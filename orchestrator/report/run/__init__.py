"""A run's report: `record` and `history` read its folder; the rest draw it and put it in words."""
