"""The gRPC face of the market: thin servicers, and one interceptor for all that they share."""
