"""What `gpu-sdft bench` times, and how."""
