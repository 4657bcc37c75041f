"""Rules that the SDK and the server must apply alike: money, series, encoding and statuses.

This is the one part of the SDK's inside that the server may import. It is not a public API.
"""
