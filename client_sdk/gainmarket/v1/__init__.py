"""The protocol, generated from protos/ by `make protos`."""
