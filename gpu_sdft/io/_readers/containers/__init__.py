"""Files that hold named arrays. Each reader lists its contents, and `recording.py` makes a recording of them."""
