"""Flash Scan: meshes and editable materials from flash photos."""
