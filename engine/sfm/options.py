"""The tuned numbers of solving poses. Pixels are those of `feature_side`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SfmOptions:
    feature_side: int = 1200  # pixels on the longest side; larger is slower, and the poses are hardly better
    feature_count: int = 3000  # of a photo; matching takes time with its square
    least_contrast: float = 0.006  # SIFT's: so low that the count decides, and smooth or dim subjects get their share
    match_ratio: float = 0.85  # Lowe's; lenient, since a match must also be mutual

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
    loss_scale: float = 0.7  # pixels; matches that are farther off, as highlights are, count ever less
    point_error: float = 2.0  # pixels; sparse points that miss by more are dropped
    point_angle: float = 2.0  # degrees; those seen under less have no sure depth
    least_posed: float = 0.5  # of the photos; a smaller model is a fragment


OPTIONS = SfmOptions()
