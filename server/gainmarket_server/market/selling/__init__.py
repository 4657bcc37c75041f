"""What a seller does: upload, list and withdraw streams, and read earnings."""
