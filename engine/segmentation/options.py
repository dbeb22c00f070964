"""The tuned numbers of finding the subject. Pixels are those of `analysis_side`, lengths those of the unit scene."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SegmentationOptions:
    analysis_side: int = 360  # pixels; the outline is fitted to the whole view afterwards
    teaching_views: int = 72  # more would cost time and memory, and teach nothing new
    log_offset: float = 0.015  # of the typical bright pixel; it keeps the noise of dark pixels small

    grid_sides: tuple[int, ...] = (80, 90, 100, 110, 140)  # voxels, one grid a round
    search_radius: float = 1.5  # a subject may reach beyond the typical frame
    forgiven: float = 0.07  # the share of photos that may call a part of the subject background
    generous: float = 0.3  # the same, for the space that is not trusted to be empty
    framed: float = 0.4  # the share of photos that must frame a part of the subject, relative to the best-framed spot
    central: float = 0.85  # the same for some spot of each object; what fails is clutter
    jutting: float = 0.25  # a voxel that lies outside the hull's outline in this share of the photos,
    jutting_doubt: float = 0.3  # and that fewer of those call background, is a part that the hull has missed
    smallest_part: float = 0.003  # of the largest one's voxels; less is noise
    hull_error: float = 3.0  # pixels by which the voxels' outline may be off

    hull_bonus: tuple[float, float] = 0.5, 2.5  # log odds for each pixel inside the hull, and at most: it closes cracks
    hull_penalty: float = 1.5  # log odds for each pixel outside it, where other photos saw background
    aimed_radius: float = 0.8  # of half the frame's short side: the middle, which is first taken for the subject
    backdrop_slope: float = 0.02  # log colour a pixel; a soft shadow changes more slowly, an outline faster
    sure_label: float = 0.25  # from -1 to 1; a pixel whose smoothed label is nearer 0 teaches nothing
    table_map_side: int = 512  # cells: about one a pixel near the subject
    table_map_rounds: int = 3  # it hardly changes after these
    table_tolerances: tuple[float, ...] = (10.0, 0.3, 0.12)  # log colour; each mean ignores more shadows and glare
    foot_level: int = 2  # under the subject, only a pattern finer than 2 to this power of cells is the table's
    table_match: float = 0.6  # the correlation with its pattern above which a pixel shows the table
    pattern_noise: float = 2e-4  # variance of log brightness below which there is no pattern to speak of
    kept_table_radius: float = 1.25  # times the subject's

    # Matching the table between photos, in the views' own pixels.
    table_partners: int = 6  # photos; others often hide a gap
    partner_angle: float = 8.0  # degrees at least, or a low subject would match as well
    match_window: float = 2.5  # pixels
    match_noise: float = 1e-5  # variance of log brightness
    strongest_pattern: float = 0.02  # in log brightness
    sure_match: tuple[float, float] = 0.55, 0.75  # correlations: chance reaches the first, and hardly the second
    table_misfit: tuple[float, float] = (
        0.2,
        0.4,
    )  # log colour from the table's, over which a match fades
    matched_odds: float = 7.0  # against the subject; enough to outweigh the hull

    examples: int = 30_000  # pixels of each class
    example_reach: float = 6.0  # pixels; most examples come from near the outline, with its shadows and hard cases
    layers: tuple[int, ...] = (32, 16)  # too small to learn wrong labels by heart
    epochs: int = 8  # with the next two: a rough training, as it is repeated each round
    batch: int = 1000
    learning_rate: float = 0.01

    smoothing_reach: float = 6.0  # pixels, where the colour is even
    smoothing_edge: float = 0.25  # the step in log colour that counts as much as that distance
    edge_contrast: float = 0.03  # in the root of linear colour; a fainter edge cannot place the outline
    edge_steepness: float = 1.6  # the gain that makes a blurred outline about a pixel wide again
    speck: float = 2e-4  # of the frame; smaller islands and holes in a mask are noise
    plausible_cover: tuple[float, float] = 0.01, 0.9  # of the frame, by the typical mask
    table_clearance: float = 0.01  # sparse points nearer to the table belong to it
    point_framed: float = 0.25  # as `framed`, for a sparse point
    point_slack: float = 1.5  # pixels by which a sparse point of the subject may miss a mask
    point_forgiven: float = 0.1  # the share of the masks that it may miss by more

    pretrained_side: int = 512  # pixels of a crop to the subject; the network's own 1,024 take six times as long
    box_margin: float = 0.08  # of the sparse points' span: room for plain parts, which a tight box would cut off
    prompt_margin: float = 0.12  # of that box: the crop's room around it
    filled_boxes: float = 0.3  # if the answers' hull reaches a side of more of them, they are widened
    first_prompts: int = 4  # and asked again, so often at most
    clicks: int = 5  # on the subject; one often picks only a part
    readings: int = 3  # the best of its eight answers to a prompt, whose mean is taken
    prompt_dissent: float = 0.15  # as `forgiven`, for the hull of its first answers
    least_agreement: float = 0.6  # IoU of the typical answer with that hull; with less, they show different things
    hull_trust: tuple[float, float] = 1.0, 2.5  # log odds for lying near that hull's outline, and well within it
    rough_sides: tuple[int, int] = 50, 100  # voxels, for a hull that only guides
    point_cell: float = 0.04  # sparse points so near each other belong to one object
    smallest_object: float = 0.1  # of the largest one's points

    # Parts that it leaves off.
    ring_views: int = 16  # of each tripod, for time
    room_change: float = 0.2  # log colour; noise and the light that the subject throws change the room less
    appendage_voxel: float = 0.018  # a thinner part is lost
    appendage_gap: float = 0.05  # from the hull, within which changes may be shadows; a part begins within twice that
    appendage_height: float = 0.15  # of its middle; a plain table is taken to lie up to about 0.1 too low
    appendage_reach: tuple[float, float] = 0.12, 0.6  # from the hull, least and most

    angle_reach: int = 20  # degrees by which a turntable's guessed angle may be off
    guess_slack: float = 12.0  # pixels by which its outline may then be
    outline_error: float = 0.7  # pixels of the view; outlines that miss by more count ever less
    outline_miss: float = 0.004  # of the frame; if they typically miss by more, no angle fits the photo
    fewest_tangents: int = 10  # fewer agree by chance


OPTIONS = SegmentationOptions()
