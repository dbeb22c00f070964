"""Per-pixel cues, and a small classifier that learns from the capture itself which of them tell the subject."""

from __future__ import annotations

import cv2
import numpy as np
from sklearn.neural_network import MLPClassifier

from .background import Picture, TableMap, blur, fill_smoothly, grey

TABLE_MATCH = 0  # the cue that is near 1 where the table's pattern shows
_SAMPLES = 30_000  # of each class
_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [1.5, -1.5, 0.0], [0.75, 0.75, -1.5]])  # brightness and two hues


def first_cues(picture: Picture, table_map: TableMap | None) -> np.ndarray:
    """[H, W, 4] float32 that need no guess of the outline: how well the table's pattern matches, and the colour."""
    match = np.zeros(picture.valid.shape, np.float32)
    if table_map is not None:
        pattern = table_map.seen_from(picture.camera)
        seen, expected = (image - blur(image, 2) for image in (grey(picture.color), grey(pattern)))
        match = blur(seen * expected, 3) / np.sqrt((blur(seen**2, 3) + 2e-4) * (blur(expected**2, 3) + 2e-4))
    return np.dstack([match, cv2.transform(picture.color, _OPPONENT)])


def pixel_cues(picture: Picture, clear: np.ndarray, table_map: TableMap | None) -> np.ndarray:
    """[H, W, 8] float32: the colour, and how it differs from the background, which shows where `clear` [H, W] is 1.

    No cue looks at a pixel's near neighbours. With one that did, the classifier would learn the hull's errors.
    """
    color = unexplained = cv2.transform(picture.color, _OPPONENT)
    if table_map is not None:
        unexplained = color - cv2.transform(table_map.seen_from(picture.camera), _OPPONENT)
    residual = unexplained - fill_smoothly(unexplained, clear, 4)
    misfit = np.sqrt(grey(residual * residual))
    usual_misfit = fill_smoothly(misfit[..., None], clear, 5)
    return np.dstack([color, residual, np.log(misfit + 0.03) + 2, np.log(usual_misfit + 0.03) + 2])


class PixelClassifier:
    """Trained on labels that may be partly wrong; it is too small to learn the mistakes by heart."""

    def __init__(self, cues: list[np.ndarray], subject: list[np.ndarray], background: list[np.ndarray]) -> None:
        """`subject` and `background` [H, W] weigh each pixel as an example of that class."""
        rng = np.random.default_rng(0)
        negatives, positives = _draw(cues, background, rng), _draw(cues, subject, rng)
        examples = np.concatenate([negatives, positives])
        labels = np.arange(len(examples)) >= len(negatives)
        order = rng.permutation(len(examples))
        examples, labels = examples[order], labels[order]
        self.network = MLPClassifier(
            (32, 16), batch_size=min(1000, len(examples)), learning_rate_init=0.01, shuffle=False, random_state=0
        )
        for _ in range(8):
            self.network.partial_fit(examples, labels, classes=[False, True])

    def log_odds(self, cues: np.ndarray) -> np.ndarray:
        """[H, W] float32, above 0 for the subject."""
        share = self.network.predict_proba(cues.reshape(-1, cues.shape[-1]))[:, 1].clip(1e-3, 1 - 1e-3)
        return np.log(share / (1 - share)).reshape(cues.shape[:2]).astype(np.float32)


def _draw(cues: list[np.ndarray], weights: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    drawn = [np.zeros((0, cues[0].shape[-1]), np.float32)]
    for picture, weight in zip(cues, weights, strict=True):
        running = np.cumsum(weight, dtype=np.float64)
        if running[-1] > 0:
            pixels = np.searchsorted(running, rng.random(_SAMPLES // len(cues)) * running[-1])
            drawn.append(picture[np.unravel_index(pixels, weight.shape)])
    return np.concatenate(drawn)
