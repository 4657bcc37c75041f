"""The market's use cases: accounts, ingest, align, purchase, settle."""
