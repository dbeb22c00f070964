"""Making an asset of a scan: extracting, real size, lighting and exporting."""
