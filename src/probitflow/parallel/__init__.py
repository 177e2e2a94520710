"""Who computes. Knows nothing of traffic."""
