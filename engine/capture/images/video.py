"""Sharp, well-spaced frames of a video, saved as photos."""

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import partial
from pathlib import Path

import av
import av.filter
import cv2
import numpy as np
from PIL import ExifTags, Image

from ...formats.errors import InputError, LimitError, Limits
from ...formats.files import json_bytes, read_json, replace_files
from ..color import spaces
from ..options import OPTIONS
from .containers import open_container
from .pixels import resize, within

_CURE = "Copy it again, or export it as H.264 MP4."
# FFmpeg goes by content, and a playlist named .mp4 would have it open other files.
_FFMPEG = {
    "protocol_whitelist": "file",
    "format_whitelist": "mov,matroska,avi,mpegts,mpeg,mpegvideo,h264,hevc,m4v,asf,flv",
    "max_pixels": str(Limits.VIDEO_MEGAPIXELS.most * 10**6),
}
_EXIF_OF_ROTATION = {90: 8, 180: 3, 270: 6}  # degrees anticlockwise
_UNTAGGED = 2  # in H.273
_LARGEST_SD = 1024, 576
_TRANSPORT_PACKETS = 188, 192, 204  # bytes; such a stream promises no length, but ends with a whole packet


def readable_videos(videos: Sequence[Path]) -> tuple[list[Path], list[InputError]]:
    """By their headers, with the faults of the others. These only stop the run if no video remains."""
    readable, faults = [], []
    for video in videos:
        try:
            with _opened(video):
                readable.append(video)
        except LimitError:
            raise
        except InputError as error:
            faults.append(error)
    if not readable:
        raise faults[0]
    return readable, faults


def breaks_off(video: Path) -> bool:
    """Whether it has a torn frame, or ends before its header says. Nothing is decoded."""
    names, is_torn = _mp4_boxes(video)
    if names[-1:] == [b"moof"] or (is_torn and b"moof" in names[-2:]):  # fragments promise no length
        return True
    with _opened(video) as (file, stream, _):
        if file.format.name == "mpegts" and all(video.stat().st_size % length for length in _TRANSPORT_PACKETS):
            return True
        rate, start, end = float(stream.average_rate or 30), math.inf, -math.inf
        promised = max((file.duration or 0) / av.time_base, stream.frames / rate)
        try:
            for packet in file.demux():
                if packet.is_corrupt and packet.stream is stream:
                    return True
                if (time := packet.dts if packet.pts is None else packet.pts) is not None and packet.time_base:
                    start = min(start, float(time * packet.time_base))
                    end = max(end, float((time + (packet.duration or 0)) * packet.time_base))
        except av.FFmpegError:
            return True
    # Some formats count their length from 0, and others from their first frame.
    return start < end and end - min(start, 0) < promised - OPTIONS.missing_frames / rate


def extract_frames(videos: Sequence[Path], folder: Path, progress: Callable[[float], None]) -> dict[str, Path]:
    """Each frame's file by its name. Frames of an earlier run are used again while the video is unchanged."""

    def report(done: int, fraction: float) -> None:
        progress((done + fraction) / len(videos))

    count = max(OPTIONS.video_frames // len(videos), OPTIONS.fewest_per_video)
    frames = {}
    for index, video in enumerate(videos):
        label = video.name if len(videos) == 1 else f"{index + 1}_{video.name}"
        for file in _cached_frames(video, folder, count, partial(report, index)):
            frames[f"{label}/{file.name}"] = file
        report(index, 1.0)
    return frames


def choose_frames(motion: np.ndarray, sharpness: np.ndarray, count: int) -> list[int]:
    """Cuts the camera's path, not the time, into equal stretches and takes the sharpest frame of each."""
    travelled = np.cumsum(motion + 1e-9)
    position = np.minimum(travelled / travelled[-1] * count, count - 1e-6)
    # Favour the middle of a stretch, or neighbouring stretches would often give neighbouring frames.
    score = sharpness * (1 - 0.5 * np.abs(position % 1 - 0.5))
    stretches = [np.flatnonzero(position.astype(int) == stretch) for stretch in range(count)]
    chosen = [int(frames[score[frames].argmax()]) for frames in stretches if len(frames)]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(sharpness[chosen], 3, mode="edge"), 7)
    return np.compress(sharpness[chosen] >= OPTIONS.blurry_frame * np.median(around, axis=1), chosen).tolist()


def _cached_frames(video: Path, folder: Path, count: int, progress: Callable[[float], None]) -> list[Path]:
    status = video.stat()
    folder /= hashlib.sha256(repr((video.name, status.st_size, status.st_mtime_ns, count)).encode()).hexdigest()[:12]
    index = folder / "frames.json"
    with suppress(InputError, LookupError, TypeError):
        names = read_json(index, "")["frames"]
        if names and all(re.fullmatch(r"\d{6}\.jpg", name) and (folder / name).is_file() for name in names):
            return [folder / name for name in names]

    numbers, motion, sharpness = _examine(video, lambda fraction: progress(0.6 * fraction))
    chosen = {numbers[frame] for frame in choose_frames(motion, sharpness, count)}
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for number, _, frame, stream in _decode(video):
        progress(0.6 + 0.4 * number / (max(chosen) + 1))
        if number in chosen:
            files.append(folder / f"{number:06d}.jpg")
            _save(frame, stream, files[-1])
        if len(files) == len(chosen):
            break
    replace_files(folder, {index.name: json_bytes({"frames": [file.name for file in files]})})
    return files


@contextmanager
def _opened(video: Path) -> Iterator[tuple[av.container.InputContainer, av.VideoStream, int]]:
    """With the number of frames that the header promises."""
    if not video.is_file():
        raise InputError(video, "is not a regular file", "Put the file itself there.")
    try:
        with open_container(os.path.abspath(video), options=_FFMPEG) as file:
            if not file.streams.video or file.streams.video[0].codec_context is None:
                raise InputError(video, "holds no pictures of a known kind", _CURE)
            stream, seconds = file.streams.video[0], (file.duration or 0) / av.time_base
            expected = stream.frames or int(seconds * (stream.average_rate or 30))
            Limits.VIDEO_MINUTES.check(video, seconds / 60)
            Limits.VIDEO_FRAMES.check(video, expected)
            codec = stream.codec_context
            Limits.VIDEO_MEGAPIXELS.check(video, codec.width * codec.height / 1e6)
            codec.thread_type = "AUTO"
            codec.options = {"max_pixels": _FFMPEG["max_pixels"]}
            yield file, stream, expected
    except av.FFmpegError as error:
        names = _mp4_boxes(video)[0]  # cameras write the index last, so an interrupted recording or copy has none
        reason = "it breaks off before its index" if b"mdat" in names and b"moov" not in names else error.strerror
        raise InputError(video, f"cannot be read as a video ({reason})", _CURE) from error


def _mp4_boxes(video: Path) -> tuple[list[bytes], bool]:
    """The names of an MP4's outermost parts, and whether the file ends inside the last."""
    names: list[bytes] = []
    start, size = 0, 0
    with suppress(OSError), video.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        while start < size and len(names) < 3 * Limits.VIDEO_FRAMES.most:
            file.seek(start)
            header = file.read(16)
            names.append(header[4:8])
            length = int.from_bytes(header[8:] if header[:4] == b"\0\0\0\1" else header[:4], "big")
            if length < 8:  # it reaches to the end, or this is no MP4
                break
            start += length
    return names, start > size


def _decode(video: Path) -> Iterator[tuple[int, int, av.VideoFrame, av.VideoStream]]:
    """Each frame with its number and the expected count. A recording that breaks off gives what it has."""
    number = 0
    with _opened(video) as (file, stream, expected):
        for frame in _whole_frames(file, stream):
            Limits.VIDEO_FRAMES.check(video, number + 1)
            yield number, max(expected, number + 1), frame, stream
            number += 1
    if number == 0:
        raise InputError(video, "holds no pictures", _CURE)


def _whole_frames(file: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    with suppress(av.FFmpegError):
        for packet in file.demux(stream):
            if packet.size and not packet.is_corrupt:
                with suppress(av.InvalidDataError):
                    yield from (frame for frame in stream.decode(packet) if not frame.is_corrupt)
    with suppress(av.FFmpegError):
        yield from (frame for frame in stream.decode(None) if not frame.is_corrupt)  # the decoder still holds some


def _progressive(frame: av.VideoFrame) -> av.VideoFrame:
    """One field of an interlaced frame, at half its height. The other was taken later, from another place."""
    if not frame.interlaced_frame:
        return frame
    graph = av.filter.Graph()
    source = graph.add_buffer(None, frame.width, frame.height, frame.format, time_base=Fraction(1))
    graph.link_nodes(source, graph.add("field"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()


def _examine(video: Path, progress: Callable[[float], None]) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Frame numbers, how far the picture moved since the one before, and sharpness."""
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    numbers, motion, sharpness, previous = [], [], [], None
    for number, expected, frame, _ in _decode(video):
        if number % -(-expected // OPTIONS.most_examined):
            continue
        width, height = within((frame.width, frame.height), 960)
        grey = _progressive(frame).reformat(width, height, "gray", interpolation="AREA").to_ndarray()
        small = resize(np.ascontiguousarray(grey), (192, 192)).copy()
        moved = 0.0
        if previous is not None:
            moved = float(np.linalg.norm(flow.calc(previous, small, None), axis=2).mean())  # type: ignore[call-overload]
        detail = cv2.Laplacian(cv2.GaussianBlur(grey, (3, 3), 0), cv2.CV_32F)
        numbers.append(number)
        motion.append(moved)
        sharpness.append(float(cv2.meanStdDev(detail)[1][0, 0]))
        previous = small
        progress(number / expected)
    return numbers, np.array(motion), np.array(sharpness)


def _save(frame: av.VideoFrame, stream: av.VideoStream, file: Path) -> None:
    """As the sensor saw it, with the rotation in EXIF, like a photo."""
    size = within((round(frame.width * (stream.sample_aspect_ratio or 1)), frame.height), OPTIONS.frame_side)
    space = spaces.from_code_points(stream.codec_context.color_primaries, stream.codec_context.color_trc)
    # Players take untagged HD for BT.709; FFmpeg would take it for BT.601.
    is_hd = max(frame.width, frame.height) > _LARGEST_SD[0] or min(frame.width, frame.height) > _LARGEST_SD[1]
    matrix = "ITU709" if frame.colorspace == _UNTAGGED and is_hd else None
    layout = "rgb24" if space is spaces.SRGB else "rgb48le"
    values = _progressive(frame).reformat(*size, layout, src_colorspace=matrix, interpolation="BICUBIC").to_ndarray()
    if space is not spaces.SRGB:
        values = spaces.to_srgb8(space.linear(np.ascontiguousarray(values)))
    tags = Image.Exif()
    tags[ExifTags.Base.Orientation] = _EXIF_OF_ROTATION.get(round(frame.rotation) % 360, 1)
    tags[ExifTags.Base.Model] = f"video {file.parent.name}"  # each video gets intrinsics of its own
    Image.fromarray(values).save(file, quality=97, subsampling=0, exif=tags)
