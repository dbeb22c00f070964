"""Structure from motion: poses for photos that came without any. Start at `poses.py`."""
