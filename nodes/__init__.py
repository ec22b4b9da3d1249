"""The players: update rules, messages, and the provider and user processes."""
