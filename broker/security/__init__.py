"""Who gets in: the keys' folder, how it is made, and what each identity may do.

Only `making` imports `cryptography`, and nothing here imports `making`, so nodes stay light.
"""
