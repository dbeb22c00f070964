"""Depth from the photos, and the surface that the surfels start on. Start at `shape.py`."""
