"""Runs on real processes and sockets."""
