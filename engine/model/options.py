"""The tuned numbers of comparing a model with its photos, and of looking points up in them."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class ViewOptions:
    margin: int = 8  # pixels kept around the subject, so that its outline can move
    clipped: float = 0.97  # of the sensor's range, in linear light; compression leaves clipped pixels under 1
    depth_step: float = 6.0  # pixels; a larger step between neighbours is one surface passing in front of another
    depth_tolerance: float = 3.0  # pixels; a point further from the surface is not the point that a view shows
    least_facing: float = 0.1  # cosine; a flatter view says nothing of a point
    full_support: float = 0.1  # of one square view: enough to be certain of a point
    normal_doubt: float = 0.03  # 1 - cosine at which the surfels' normal counts as much as the mesh's


VIEWS = ViewOptions()
