"""The record of the nodes that a run names: each message's fate, and each round's ledger."""
