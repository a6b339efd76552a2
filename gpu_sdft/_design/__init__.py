"""Host mathematics, in float64. Nothing here imports a back end."""
