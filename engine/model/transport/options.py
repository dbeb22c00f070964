"""The tuned numbers of light transport. A sigma is the median surfel's standard deviation."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class TransportOptions:
    render_samples: int = 32  # for a finished picture; the fit, which averages many photos, takes 1
    at_the_lens: float = 2.0  # pixels on the subject; a nearer flash casts no shadow that the lens could see
    brightest_ground: float = 0.9  # albedo
    least_coverage: float = 0.02  # of a pixel that is traced
    thickness: float = 0.1  # sigmas; a flat surfel would let rays slip through
    lift: float = 1.2  # sigmas that a surface's own surfels stray above it
    least_lift: float = 1.0  # pixels; a coarse picture knows its depths less well than the surfels' size suggests

    bounces: int = 3
    survival: float = 2.0  # a path goes on with this times the share of the light that it still carries
    most_reflectance: float = 3.0  # caps f · cos θ of a mirrored highlight, a firefly; white paper has 1/π
    mirrored_roughness: float = 0.3  # a sharper highlight, seen in a mirror, is too rare a find
    diffuse_paths: float = 0.25  # per pixel and sample, as the next two
    coat_paths: float = 0.125  # it reflects little
    metal_paths: float = 1.5  # it shows little else

    # The filter's reach at one sample. It narrows as paths are added.
    diffuse_width: float = 7.0  # pixels
    glossy_width: float = 4.5
    diffuse_turn: float = 1.0  # difference of normals
    glossy_turn: float = 0.8
    plane_tolerance: float = 3.0  # pixels off the tangent plane


TRANSPORT = TransportOptions()
