"""What a scan holds besides its meshes: the surfels, the cameras and the flash."""
