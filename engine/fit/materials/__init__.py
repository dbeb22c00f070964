"""Finding the few materials that the surfels share."""
