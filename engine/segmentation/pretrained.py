"""SAM 2.1, which outlines whatever a box or a few clicks point at."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import torch

from ..formats.errors import InputError
from .background import blur
from .options import OPTIONS

Clicks = Sequence[Sequence[float]] | np.ndarray  # [N, 2] pixels, x right and y down

_MEAN, _SPREAD = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])  # of the pictures it learnt from


@dataclass(frozen=True, eq=False)
class Embedding:
    """What the network sees in a photo. This is the slow part: any number of prompts can follow at little cost."""

    size: tuple[int, int]  # the photo's width and height
    levels: list[torch.Tensor]  # float16


class PretrainedSegmenter:
    def __init__(self, weights: Path) -> None:
        from safetensors import SafetensorError
        from safetensors.torch import load_file
        from transformers import Sam2Config, Sam2Model  # slow to import

        side, config = OPTIONS.pretrained_side, Sam2Config()  # whose defaults are those of the tiny model
        config.prompt_encoder_config.image_size = side
        config.vision_config.backbone_feature_sizes = [[side // stride] * 2 for stride in (4, 8, 16)]
        with torch.device("meta"):  # without drawing random weights first
            self._model = Sam2Model(config).eval()
        try:
            stored = load_file(weights)  # It also holds the parts that follow a video.
            self._model.load_state_dict({name: stored[name] for name in self._model.state_dict()}, assign=True)
        except (OSError, SafetensorError, KeyError, RuntimeError) as error:
            cure = "Delete it, and install the segmenter again."
            raise InputError(weights, "is damaged, or is not SAM 2.1 Hiera Tiny", cure) from error

    @torch.inference_mode()
    def embed(self, photo: np.ndarray) -> Embedding:
        """Of uint8 sRGB [H, W, 3], which is best cropped to what matters."""
        side = OPTIONS.pretrained_side
        method = cv2.INTER_AREA if min(photo.shape[:2]) > side else cv2.INTER_CUBIC
        pixels = (cv2.resize(photo, (side, side), interpolation=method) / 255 - _MEAN) / _SPREAD
        levels = self._model.get_image_embeddings(torch.from_numpy(pixels).float().permute(2, 0, 1)[None])
        return Embedding((photo.shape[1], photo.shape[0]), [level.half() for level in levels])

    def segment(
        self, photo: Embedding, positive: Clicks = (), negative: Clicks = (), box: Sequence[float] | None = None
    ) -> np.ndarray:
        """[H, W] float32 log odds for the thing with the `positive` clicks on it and the `negative` ones beside it.

        `box` is left, top, right and bottom. One click alone often picks only a part.
        """
        return self._answers(photo, positive, negative, box, several=False)[0]

    def readings(self, photo: Embedding, positive: Clicks, negative: Clicks, box: Sequence[float]) -> list[np.ndarray]:
        """As `segment`, and three other ways to read the prompt, from a part of the thing to more than it."""
        return [odds for several in (False, True) for odds in self._answers(photo, positive, negative, box, several)]

    def choices(self, photo: Embedding, positive: Clicks) -> list[np.ndarray]:
        """Three things that the clicks may point at, from the one that the network is surest of."""
        answers, scores = self._scored_answers(photo, positive, (), None, several=True)
        return [answers[index] for index in np.argsort(-scores)]

    def _answers(
        self, photo: Embedding, positive: Clicks, negative: Clicks, box: Sequence[float] | None, several: bool
    ) -> list[np.ndarray]:
        return self._scored_answers(photo, positive, negative, box, several)[0]

    @torch.inference_mode()
    def _scored_answers(
        self, photo: Embedding, positive: Clicks, negative: Clicks, box: Sequence[float] | None, several: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        scale = OPTIONS.pretrained_side / np.array(photo.size)
        corners = () if box is None else box
        groups = [np.reshape(each, (-1, 2)) * scale - 0.5 for each in (corners, positive, negative)]
        labels = [2, 3][: len(groups[0])] + [1] * len(groups[1]) + [0] * len(groups[2])
        answer = self._model(
            image_embeddings=[level.float() for level in photo.levels],
            input_points=torch.from_numpy(np.concatenate(groups)).float()[None, None],
            input_labels=torch.tensor(labels, dtype=torch.int32)[None, None],
            multimask_output=several,
        )
        smooth = (blur(odds, 0.6) for odds in answer.pred_masks[0, 0].numpy())  # Its upscaling leaves a chequer.
        answers = [cv2.resize(odds, photo.size, interpolation=cv2.INTER_CUBIC) for odds in smooth]
        return answers, answer.iou_scores[0, 0].numpy()
