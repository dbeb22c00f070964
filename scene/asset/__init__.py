"""Making an asset of a scan: separating, extracting, real size, lighting, Make Asset (`making.py`) and exporting."""
