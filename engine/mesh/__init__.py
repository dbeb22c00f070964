"""From surfels to closed meshes: TSDF fusion, refinement and simplification. Start at `build.py`."""
