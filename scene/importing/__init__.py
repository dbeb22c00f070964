"""A result folder becomes Blender data. Start at `result.py`."""
