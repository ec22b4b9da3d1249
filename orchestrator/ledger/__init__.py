"""What each node really got and paid. Every figure of outcome comes from here.

The verdict rests on what users hold. The ledger rests on what providers have heard.
"""
