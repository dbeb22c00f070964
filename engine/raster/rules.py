"""The constants of gsplat 1.5.3's blending rules, which every rasterizer follows."""

TILE = 16  # a surfel reaches only the tiles of this many pixels that its box overlaps
BOX_SIGMAS = 3.33  # half the size of that box
MIN_BOX_VARIANCE = 1e-4
FAR = 1e10
LOW_PASS = 2.0  # one over the variance, in pixels, of the blob that stands in for a tiny or edge-on surfel
MIN_ALPHA = 1 / 255
MAX_ALPHA = 0.999
MIN_TRANSMITTANCE = 1e-4  # a pixel stops before the surfel that would take it this low
MAX_FEATURES = 30
