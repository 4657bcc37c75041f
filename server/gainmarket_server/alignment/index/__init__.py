"""The stream index: four bits for each value, by which an order shortlists a large market.

`summary` makes the bits, of a stream and of an order's training labels alike. `scan` compares the
labels' bits with those of every stream, and `choice` picks a varied list from the best.
"""
