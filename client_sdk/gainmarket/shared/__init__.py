"""Rules that the SDK and the server must apply alike: money, tables, times and the wire.

This is the one part of the SDK's inside that the server may import. It is not a public API.
"""
