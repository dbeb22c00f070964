"""The panels for extracting, lighting and exporting."""

CLASSES: tuple[type, ...] = ()
