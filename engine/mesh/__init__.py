"""From surfels to closed meshes: TSDF fusion, refinement and simplification."""
