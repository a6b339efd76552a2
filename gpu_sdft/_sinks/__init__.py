"""Where figures go: tables for people, JSON, CSV and Zarr."""
