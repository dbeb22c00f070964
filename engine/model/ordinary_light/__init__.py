"""Photos without a flash: telling them, and finding the soft light that shades them. Start at `solve.py`."""
