"""The tuned numbers of the visual hull and of finding the table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GeometryOptions:
    mask_side: int = 400  # pixels; the hull is only a start
    most_views: int = 120  # more carve hardly anything more
    rough_dissent: float = 0.08  # the share of rough masks that may wrongly leave a point out
    least_seen: float = 0.35  # of the views must have a point in frame, or nothing bounds it
    truncation: float = 3.0  # grid spacings; farther distances do not move the surface
    bounds_cells: int = 64  # along the box that is searched for the hull

    table_reach: float = 2.0  # framed radii; farther points are the room
    table_points: tuple[int, int] = 50, 4000  # fewest to tell a plane by, and most, for time
    table_trials: int = 2000  # of RANSAC: enough for a plane that holds a seventh of the points
    table_beneath: tuple[float, float] = 4, 2  # a point this many tolerances under a plane cancels so many on it
    table_cameras: float = 0.9  # the least share of the cameras above it; a few may be posed wrongly
    table_inliers: int = 30  # fewer points line up by chance
    table_tolerance: float = 0.006  # of the framed radius: how far sparse points scatter about their surface
    table_support: float = 0.05  # the least share of the points that lie on a table
    table_extent: float = 0.2  # of the framed radius; a smaller flat patch may be the subject's top
    table_gap: float = 0.04  # of the framed radius: from a table up to what stands on it, and from there to its side
    table_beside: float = 0.25  # of its points must lie so far to the side of all that
    table_tilt: float = 40.0  # degrees; a plane farther from level is a wall
    camera_roll: float = 0.1  # sine; a photo that is rolled more counts ever less towards up
    mean_up_weight: float = 0.01  # against the horizontals; it decides where the photos all face one way

    circle_photos: int = 6  # fewer lie on one circle by chance
    circle_tolerance: float = 0.4  # degrees: the error of a pose and the wobble of a turntable; a hand strays more
    circle_turn: float = 60.0  # degrees; a shorter arc does not tell its axis
    round_tilt: float = 20.0  # degrees between two rounds' ups; a hand's roll explains less
    round_change: float = 3.0  # photos that must speak for a new round, and half as many after a jump of the camera
    round_photos: int = 5  # fewest in a round


OPTIONS = GeometryOptions()
