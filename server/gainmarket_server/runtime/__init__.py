"""Threads, processes and limits. It knows nothing of markets."""
