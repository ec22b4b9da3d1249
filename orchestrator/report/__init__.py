"""One self-contained page for a run's or a sweep's folder."""
