"""Which runs a sweep is made of. Nothing here plays a run or writes a file."""
