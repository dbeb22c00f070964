"""Per-pixel formulas, written once as torch code and run on the CPU as one vectorised kernel each way."""
