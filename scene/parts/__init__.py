"""What a scan holds besides its meshes: its root, the surfels, the cameras and the flash."""
