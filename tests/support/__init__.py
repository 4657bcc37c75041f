"""What the tests share: data, servers, databases and certificates."""
