"""The Numba back end: a driver that calls small, separately compiled vector stages."""
