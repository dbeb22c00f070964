"""What the command line's commands do. Start at `reconstruct.py`."""
