"""Accounts, their keys, money paid in and out, and the audit of the books."""
