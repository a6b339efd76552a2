"""A filter on the cpu back end: for each chunk of time, a few small matrix products."""
