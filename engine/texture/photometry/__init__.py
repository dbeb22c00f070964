"""The calibration once more, on the mesh: what the camera did to each photo, and what light fell where."""
