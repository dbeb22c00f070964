"""Finding the few materials that the surface shares, and solving their values. Start at `discover.py`."""
