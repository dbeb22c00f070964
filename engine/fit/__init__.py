"""Fitting a model to photos. Start at `run.py`."""
