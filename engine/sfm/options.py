"""The tuned numbers of solving poses. Pixels are those of `feature_side`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SfmOptions:
    feature_side: int = 1200  # pixels on the longest side; larger is slower, and the poses are hardly better
    feature_count: int = 3000  # of a photo; matching takes time with its square
    least_contrast: float = 0.006  # SIFT's: so low that the count decides, and smooth or dim subjects get their share
    match_ratio: float = 0.85  # Lowe's; lenient, since a match must also be mutual
    rival_gap: float = 4.0  # pixels; a second best match that lies nearer is the same spot again
    company: int = 10  # nearest matches, of which
    least_company: int = 3  # must be the same in both photos
    least_motion: float = 1.5  # pixels; a match that stays is the room behind a turntable, or dust on the sensor
    least_similarity: float = 0.93  # cosine between descriptors, for a match that is sought along an epipolar line

    # Photos that lie far apart.
    sure_pose: int = 50  # points that two other photos show too; with fewer, the photo gets tilted features
    # Of such photos. With less than the first there is no second solve; with more than the second, all get them.
    weak_shares: tuple[float, float] = 0.01, 0.25
    hopeless_share: float = 0.85  # with more, the first solve is not worth going on with
    false_pose: tuple[int, float] = 20, 0.15  # fewer than so many, and than this share of the usual, may fit by chance
    tilt_directions: tuple[float, ...] = 0, 60, 120  # degrees from the rows, in which a photo is foreshortened
    foreshortening: float = 0.62  # as on a surface that has turned by 52 degrees
    tilted_count: int = 7000  # features of a photo and its tilts together
    hue_share: float = 0.35  # of those are found in the hue
    hue_scale: float = 0.6  # of the photo's size, since a JPEG keeps hue at half its resolution
    hue_dark: float = 20.0  # of 255, added to each channel: the hue of a dark pixel is noise
    hue_reach: float = 15.0  # pixels of blur that are taken off, so that a strong colour leaves room for its pattern
    hue_gain: float = 500.0  # levels for a factor of e; a faint stain then passes `least_contrast`
    spot_radius: float = 1.2  # pixels, within which the tilts find one spot

    words: int = 32  # of the vocabulary by which photos are shortlisted
    shortlist: int = 40  # photos that look most like each one
    quick_count: int = 600  # features that stand for a photo when its shortlist is ranked
    partners: int = 5  # photos that each is matched with by appearance
    nearest: int = 8  # and by pose, once there is one
    sparse_count: int = 80  # photos that cover a subject without much overlap to spare

    longest_stride: int = 6  # through a dense capture's shortlist; partners farther apart share too little
    wider_search: int = 4  # times as many partners for a photo that was left out
    pair_trials: tuple[int, int] = 20, 500  # of RANSAC, least and most; a pair that needs more is of little use
    fewest_matches: int = 15  # fewer fit two views by chance
    pair_error: float = 3.0  # pixels; lenient, as the lens is not known yet
    pose_error: float = 8.0  # pixels, when a photo joins; the model is still rough then
    pose_matches: int = 20  # fewest for that; under COLMAP's own, for plain subjects
    adjusted_growth: float = 1.5  # the factor by which the model grows between whole adjustments, for time
    iterations: tuple[int, int, int] = 5, 12, 30  # of a local adjustment, a whole one, and the precise last one
    dense_photos: int = 100  # up to so many share enough points for a dense solver to be the quicker
    loss_scale: float = 0.7  # pixels; matches that are farther off, as highlights are, count ever less
    point_error: float = 2.0  # pixels; sparse points that miss by more are dropped
    point_angle: float = 2.0  # degrees; those seen under less have no sure depth
    least_posed: float = 0.5  # of the photos; a smaller model is a fragment

    room_side: int = 400  # pixels, at which photos are compared to tell a room that stands still
    room_count: int = 500  # features that align two of those
    room_gap: tuple[int, float] = 3, 1 / 12  # photos between the two: at least, and as a share of all
    room_samples: int = 10  # such pairs that decide
    room_votes: float = 0.4  # the share of them that must agree; some span a move of the tripod
    room_share: float = 0.03  # of the frame must show a pattern that stays
    room_change: float = 0.25  # in its middle, the pattern that changes against that which stays; a subject may be slim
    room_shift: float = 0.15  # of the frame: how far a camera that is held in place may stray
    room_parallax: float = 4.0  # pixels of `room_side` that near and far things then differ by
    room_window: int = 11  # pixels of `room_side`, over which patterns are compared
    room_match: float = 0.7  # the correlation above which they are the same
    room_noise: float = 0.4  # of 255; a fainter pattern is none
    crop_side: int = 1100  # pixels across the subject, when features are found on it alone
    weak_pose: int = 60  # points; with fewer, a pose that is off its turntable's circle is wrong
    stray_tilt: float = 8.0  # degrees; so is one this far off, if it shares no more points with those on the circle
    loose_pose: float = 1.5  # degrees; a photo that misses the circle of those around it by less belongs on it
    circle_misfit: float = 1.15  # the factor by which the matches' cost may grow when cameras are held on circles

    card_height: float = 0.03  # framed radii; lower points belong to the table, or to what lies flat on it
    core_reach: float = 0.6  # framed radii; farther points may be props that were not moved with the subject
    telling_points: int = 20  # of the subject, for a photo to tell where that is
    linking_share: float = 0.12  # of those points, which two photos share if the subject has not moved between them
    smallest_placing: int = 4  # photos; fewer give no points to join by, and are posed one by one
    alike_angle: float = 20.0  # degrees; photos so near each other always share points of a patterned subject
    alike_share: float = 0.3  # of a placing's photos; a few at its border may be so near those of the next
    same_place: float = 0.03  # of the cameras' mean distance from each other; a join that moves none more found no move
    join_cloud: int = 12_000  # points of a placing, for time
    join_pairs: int = 800  # the clearest pairs of them; more add mostly false ones
    join_trials: int = 300_000  # of RANSAC: enough if one pair in 40 is right
    join_error: float = 0.03  # of the subject's typical radius
    centre_shift: tuple[float, float] = 0.007, 0.05  # of the frame: the least and most by which a lens is off centre
    join_points: int = 12  # fewer spots agree by chance


OPTIONS = SfmOptions()
