"""Standing orders: a forecast whenever the labels advance, or on a schedule."""
