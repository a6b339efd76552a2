"""`Bank`, its options, its state and its saved form."""
