"""The tuned numbers of the UVs. A span is the square root of the whole mesh's area."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class UvOptions:
    # The surface
    padding: float = 1e-5  # spans added to every edge, so that a sliver has a shape that float32 UVs can hold
    normal_rounds: int = 3  # of blur over the faces' normals, so that noise does not pass for a crease
    crease_radius: float = 0.03  # spans; a seam costs half where the surface bends this tightly
    crease_turn: float = 0.7  # difference of two faces' unit normals at which a seam between them costs half again

    # Patches and seams
    patches: int = 64  # that the charts are put together from; more give fewer charts, slowly
    patch_faces: int = 32  # at least, on average; the seams of smaller ones have no room to move
    patch_reach: float = 0.15  # spans of distance that part two faces as much as a radian between their normals
    merging_share: float = 0.4  # of the pairs of clusters, the most alike, may merge in one round
    seam_play: float = 0.45  # share of a patch's depth by which a seam may move into it
    seam_rings: int = 12  # of faces at most, since a minimum cut is slow on a wide band
    rounds: int = 2  # of moving the seams and then joining charts

    # Flattening
    rigid_rounds: int = 4  # of ARAP
    eased_stretch: float = 2.0  # factor by which a face is shrunk or stretched before its vertices are moved singly
    softness: tuple[float, ...] = (0.3, 0.1, 0.03, 0.01)  # determinant below which a face counts as folded, in stages
    sweeps: int = 12  # over those vertices in each stage
    worst_stretch: float = 8.0  # factor by which no face may be shrunk or stretched in any direction

    # Charts
    distortion: float = 0.07  # root mean square of the logarithm of a chart's stretch
    leniency: float = 1.25  # factor on the limits for a chart whose seams have moved, or it would be split again
    hollowness: float = 0.22  # area that a chart's convex hull may add, as a share of the chart's
    slack: float = 0.01  # share of the mesh's area added to a chart's in both limits, so that small ones can join
    crumb: float = 0.002  # share of the mesh's area below which a chart joins another under the lenient limits
    longest: float = 0.8  # spans across a chart; a longer one would set the scale of the whole square
    longest_in_edges: float = 1.5  # times its longest edge is always allowed, as no cut would shorten that
    most_faces: int = 250_000  # in a chart, for the memory that its factorisation takes
    least_contact: float = 0.14  # share of the shorter border that two charts must have in common to be joined
    widest_gap: float = 0.2  # between their rigidly fitted borders, over the root of the smaller's area

    # Packing
    gutter: float = 2.0  # texels around each chart
    most_gutter: float = 0.4  # of the side of a chart's equal share of the square; beyond it there is no room
    cells: int = 512  # along the side of the grid that charts are placed on
    cells_per_chart: int = 16  # at least, along the side of a chart's equal share
    turns: int = 16  # orientations tried for each chart
    placements: int = 2500  # of a chart in all, in search of a better order
    most_orders: int = 100  # that are tried, however few the charts
    shuffle: float = 0.35  # deviation of the logarithm of a chart's area when the order is drawn
    scale_step: float = 1.006  # factor by which each order must beat the best so far
    least_fill: float = 0.66  # share of the square, gutters aside, below which the largest chart is halved
    halvings: int = 4  # at most


UV = UvOptions()
