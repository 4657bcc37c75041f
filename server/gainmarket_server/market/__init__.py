"""The market's use cases: accounts, selling, buying and settlement."""
