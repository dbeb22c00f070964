"""From meshes to an asset: UVs, maps solved against the photos, and glTF. Start at `asset.py`."""
