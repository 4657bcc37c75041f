"""Dividing each payment among the sellers, after the order."""
