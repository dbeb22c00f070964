"""The Principled materials. Start at `layout.py`."""
