"""Who gets in: how keys are made and used. What each may do is in `broker.access`.

Only `making` imports `cryptography`, and nothing here imports `making`, so nodes stay light.
"""
