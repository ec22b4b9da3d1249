"""Bursty traffic: what users want and when, and how their downloads fare.

What arrives follows from the seed, so every rule meets the same. When a file ends depends on the
rate that the ledger gives its user, so the market and the baseline each have their own `Downloads`.
"""
