"""AVIF files of more than 8 bits. Pillow cuts these to 8, which would leave bands in HDR."""

from contextlib import suppress
from pathlib import Path

import av
import numpy as np

from .containers import open_container


def decode_deep_avif(path: Path, size: tuple[int, int]) -> np.ndarray | None:
    """[H, W, 3] uint16 as stored. None for what Pillow must read: 8 bits, a grid of tiles, or a damaged file."""
    with suppress(av.FFmpegError), path.open("rb") as file, open_container(file, "mov") as container:
        # Any later one of this size is its alpha or its gain map.
        stream = next((stream for stream in container.streams.video if _size(stream) == size), None)
        if stream and (layout := stream.codec_context.format) and layout.components[0].bits > 8:
            for frame in container.decode(stream):
                return np.array(frame.reformat(format="rgb48le", interpolation="BICUBIC").to_ndarray())
    return None


def _size(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.width, stream.codec_context.height
