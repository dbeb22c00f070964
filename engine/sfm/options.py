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

    fewest_matches: int = 15  # fewer fit two views by chance
    pair_error: float = 3.0  # pixels; lenient, as the lens is not known yet
    loss_scale: float = 0.7  # pixels; matches that are farther off, as highlights are, count ever less
    point_error: float = 2.0  # pixels; sparse points that miss by more are dropped
    point_angle: float = 2.0  # degrees; those seen under less have no sure depth
    least_posed: float = 0.5  # of the photos; a smaller model is a fragment


OPTIONS = SfmOptions()
