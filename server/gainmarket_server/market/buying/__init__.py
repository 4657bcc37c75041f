"""What a buyer does: place, estimate and fetch orders."""
