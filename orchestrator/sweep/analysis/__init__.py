"""From the kept runs to tables and figures. Nothing here depends on the order of the runs."""
