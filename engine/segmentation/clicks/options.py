"""The tuned numbers of following a click. Pixels are those of `analysis_side`, lengths those of the unit scene."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClickOptions:
    reach: float = 2.5  # a neighbour that is clicked in may stand farther out than any subject that is found
    hull_sides: tuple[int, int] = 64, 100  # voxels, of a grid that finds the hull and of the last
    framed: float = 0.3  # the share of the photos that must frame a part
    skin: float = 2.0  # voxels behind the hull's front that a photo still shows
    snap: float = 3.0  # pixels by which a click may miss a mask's edge

    asked_photos: int = 4  # that the segmenter looks at besides the clicked one; each takes most of a second
    least_agreement: float = 0.5  # of its answer there with what the photos before it predict
    tolerances: tuple[float, ...] = (0.3, 0.6, 1.0)  # log colour, of the regions that stand in for its answers
    growth: float = 10.0  # pixels around a region whose colours it may take on, where there is no segmenter
    growth_rounds: int = 8
    fringe: float = 0.35  # of the hull's greatest thickness: table that was left in is no thicker
    color_bins: int = 24  # on each axis of a histogram
    sure_color: float = 1.5  # log odds from which a colour speaks for a side

    block: int = 4  # voxels along a node of the first, rough cut
    vote: int = 3  # faces of a cut that one photo's word on a voxel outweighs
    clean_cut: float = 0.12  # the area of a cut over the part's own; up to here outlines count as equally good
    narrow_cut: float = 0.2  # likewise; beyond it, an outlined part gives way to one with a neck that holds it
    most_growth: float = 3.0  # times its volume, at most
    widest_cut: float = 0.6  # likewise; beyond it, the part is a patch on a surface, such as a print
    standing_out: float = 0.3  # the share of a region's outline that is the mask's own, from which any cut will do
    lid: float = 3.0  # voxels; a click passes through what is nowhere thicker, if something stands behind it
    colored_photos: int = 18  # whose colours place the seam of a part that touches the rest
    seam_rounds: int = 2  # each moves it, and learns the colours again
    seam_share: float = 0.1  # of those photos must show the part through a voxel, for it to change sides
    appendage: float = 0.15  # of a part's volume; a smaller piece that the cut leaves loose was the part's own
    most_removed: float = 0.97  # of the hull; more would leave no subject

    partners: int = 4  # photos that a spot is looked for in, to tell its depth
    partner_angle: float = 20.0  # degrees: far enough to tell depth, near enough to look alike
    table_slack: float = 1.15  # a spot is the table's if it matches there at most this much worse than anywhere above
    part_side: int = 56  # voxels of the grid around a part that is added
    part_doubts: tuple[float, ...] = (0.4, 0.25, 0.15)  # as `forgiven`, in each round of learning its colours


CLICKS = ClickOptions()
