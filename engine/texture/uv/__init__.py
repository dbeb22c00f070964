"""UVs that can be painted: few large charts, flattened at one scale and packed closely. Start at `atlas.py`."""
