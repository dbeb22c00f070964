"""From surfels to an asset: fusion, refinement, simplification, materials, UVs and baking."""
