"""Features, models, metrics and intervals, on arrays. It knows nothing of bids or money."""
