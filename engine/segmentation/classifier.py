"""Per-pixel features, and a small classifier that learns from the capture itself which of them tell the subject."""

import warnings
from dataclasses import dataclass

import cv2
import numpy as np
from sklearn.neural_network import MLPClassifier

from .background import Picture, TableMap, blur, fill_smoothly, grey
from .options import OPTIONS

TABLE_MATCH = 0  # among the first features
_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [1.5, -1.5, 0.0], [0.75, 0.75, -1.5]])  # brightness and two hues


@dataclass(frozen=True, eq=False)
class PixelFeatures:
    values: np.ndarray  # [H, W, features] float32, each of about unit size
    head_start: np.ndarray | float = 0.0  # [H, W] log odds for the subject that hold whatever is learnt


def first_features(picture: Picture, table_map: TableMap | None) -> PixelFeatures:
    """Those that need no guess of the outline: how well the table's pattern matches, and the colour."""
    match = np.zeros(picture.valid.shape, np.float32)
    if table_map is not None:
        match, _ = _pattern_match(picture.color, table_map.seen_from(picture.camera))
    return PixelFeatures(np.dstack([match, cv2.transform(picture.color, _OPPONENT)]))


def pixel_features(picture: Picture, clear: np.ndarray, table_map: TableMap | None) -> PixelFeatures:
    """The colour, and how it differs from the background, which shows where `clear` [H, W] is 1.

    No value depends on a pixel's near neighbours. With one that did, the classifier would learn the hull's errors.
    """
    pattern = table_map.seen_from(picture.camera) if table_map else np.zeros_like(picture.color)
    color, unexplained = (cv2.transform(image, _OPPONENT) for image in (picture.color, picture.color - pattern))
    residual = unexplained - fill_smoothly(unexplained, clear, 4)
    head_start: np.ndarray | float = 0.0
    if table_map is not None:
        # Something hides the table where its pattern is due and shows nowhere near, even if it has the table's colour.
        match, due = _pattern_match(picture.color, pattern)
        near = np.ones((max(match.shape) // 28 | 1,) * 2, np.uint8)
        hidden = due * np.clip(2 - 3 * cv2.dilate(match, near), 0, 1)
        unshadowed = np.clip(2 + 4 * residual[..., 0], 0, 1)
        head_start = 3 * hidden * unshadowed - 2 * np.clip(5 * match - 3, 0, 1)
    misfit = np.sqrt(grey(residual * residual))
    if picture.table_match is not None:
        # A foot's outline matches as well, and the table's map may have taken on the foot's colour.
        unusual = np.sqrt(grey((blur(color, 1) - fill_smoothly(color, clear, 4)) ** 2))
        like_table = np.interp(np.maximum(misfit, unusual), OPTIONS.table_misfit, (1, 0))
        matched = like_table * np.interp(picture.table_match, OPTIONS.sure_match, (0, 1))
        head_start = head_start - OPTIONS.matched_odds * matched.astype(np.float32)
    usual_misfit = fill_smoothly(misfit[..., None], clear, 5)
    misfits = [np.log(values + 0.03) + 2 for values in (misfit, usual_misfit)]
    return PixelFeatures(np.dstack([color, residual, *misfits]), head_start)


def _pattern_match(color: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The local correlation of their fine detail [H, W], and from 0 to 1 whether the pattern has any [H, W]."""
    seen, expected = (image - blur(image, 2) for image in (grey(color), grey(pattern)))
    contrast, noise = blur(expected**2, 3), OPTIONS.pattern_noise
    match = blur(seen * expected, 3) / np.sqrt((blur(seen**2, 3) + noise) * (contrast + noise))
    return match, contrast / (contrast + 4 * noise)


class PixelClassifier:
    """Trained on labels that may be partly wrong."""

    def __init__(self, features: list[PixelFeatures], subject: list[np.ndarray], background: list[np.ndarray]) -> None:
        """`subject` and `background` [H, W] weigh each pixel as an example of that class."""
        rng = np.random.default_rng(0)
        negatives, positives = _draw(features, background, rng), _draw(features, subject, rng)
        order = rng.permutation(len(negatives) + len(positives))
        examples, labels = np.concatenate([negatives, positives])[order], order >= len(negatives)
        batch, rate = min(OPTIONS.batch, len(examples)), OPTIONS.learning_rate
        self.network = MLPClassifier(OPTIONS.layers, batch_size=batch, learning_rate_init=rate, shuffle=False)
        self.network.set_params(random_state=0)
        with warnings.catch_warnings():
            # scikit-learn answers Ctrl-C with this warning, and goes on with a half-trained network.
            warnings.filterwarnings("error", "Training interrupted by user")
            try:
                for _ in range(OPTIONS.epochs):
                    self.network.partial_fit(examples, labels, classes=[False, True])
            except UserWarning as warning:
                raise warning.__context__ or warning from None

    def log_odds(self, features: PixelFeatures) -> np.ndarray:
        """[H, W] float32, above 0 for the subject. Bounded, so that neither side outweighs the other at an edge."""
        values = features.values
        share = self.network.predict_proba(values.reshape(-1, values.shape[-1]))[:, 1].clip(0.03, 0.97)
        odds = np.log(share / (1 - share)).reshape(values.shape[:2]) + features.head_start
        return odds.clip(-3.5, 3.5).astype(np.float32)


def _draw(features: list[PixelFeatures], weights: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    drawn = []
    for picture, weight in zip(features, weights, strict=True):
        running = np.cumsum(weight, dtype=np.float64)
        if running[-1] > 0:
            pixels = np.searchsorted(running, rng.random(OPTIONS.examples // len(features)) * running[-1])
            drawn.append(picture.values[np.unravel_index(pixels, weight.shape)])
    return np.concatenate(drawn)
