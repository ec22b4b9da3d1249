"""What a run leaves behind: its result, its trace and its folder."""
