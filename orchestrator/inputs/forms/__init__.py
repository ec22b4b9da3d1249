"""What each kind of table means: signals, places and link traces."""
