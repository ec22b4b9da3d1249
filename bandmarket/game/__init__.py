"""The two-stage game of the paper's Section IV: responses, the BGR and deviations."""
