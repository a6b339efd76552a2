"""What files state about their samples, and how that is weighed."""
