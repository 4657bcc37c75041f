"""Division: each player's share of a payment."""
