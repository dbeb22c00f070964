"""Refusing bad input: the error that users are meant to read, and the limits beyond which it is raised."""

from dataclasses import dataclass
from os import PathLike


class InputError(Exception):
    """Bad input, told as the file, the cause and the cure. The command line exits with status 2."""

    def __init__(self, file: str | PathLike[str], cause: str, cure: str) -> None:
        self.file, self.cause, self.cure = file, cause.rstrip("."), cure
        super().__init__(f"{file}: {self.cause}. {cure}")

    def __reduce__(self) -> tuple:
        """Lets it be copied, and cross to a pipeline's parent process."""
        return type(self), (self.file, self.cause, self.cure)


class LimitError(InputError):
    """Always stops the run, where a file that is merely damaged would be left out."""


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    cure: str

    def check(self, file: str | PathLike[str], amount: float) -> None:
        if amount > self.most:
            raise LimitError(file, f"is over the limit of {self.most:,} {self.unit}", self.cure)


_ONE_CAPTURE = "Choose the folder of one capture."
_NOT_AS_EXPORTED = "Check that it is the right file, or export it again."
_NOT_OURS = "Flash Scan writes no such result; reconstruct again."


class Limits:
    """docs/inputs.md lists them all."""

    FILES = Limit(50_000, "files and folders", _ONE_CAPTURE)
    UNPACKED_MEGABYTES = Limit(50_000, "MB unpacked from a zip file", "Unpack it yourself, and choose the folder.")
    PHOTOS = Limit(5_000, "photos", "Keep a few hundred that go all around the subject.")
    PHOTO_MEGAPIXELS = Limit(256, "megapixels in a photo", "Export it smaller, or remove it.")
    PHOTO_MEGABYTES = Limit(2_000, "MB in a photo", "Export it smaller, or remove it.")
    VIDEOS = Limit(50, "videos", _ONE_CAPTURE)
    VIDEO_MINUTES = Limit(60, "minutes of video", "Trim it to the walk around the subject.")
    VIDEO_FRAMES = Limit(250_000, "frames in a video", "Trim it to the walk around the subject.")
    VIDEO_MEGAPIXELS = Limit(64, "megapixels in a video frame", "Export it at 8K or less.")
    POSE_FILES = Limit(100, "pose files and models", _ONE_CAPTURE)
    TEXT_MEGABYTES = Limit(64, "MB of JSON or XML", _NOT_AS_EXPORTED)
    TEXT_ENTRIES = Limit(2_000_000, "entries in JSON or XML", _NOT_AS_EXPORTED)
    NESTING = Limit(64, "levels of nesting", _NOT_AS_EXPORTED)
    MODEL_MEGABYTES = Limit(4_000, "MB in a COLMAP or PLY file", _NOT_AS_EXPORTED)
    POINTS = Limit(2_000_000, "sparse points", "Thin them out.")
    SURFELS = Limit(2_000_000, "surfels", _NOT_OURS)
    BASES = Limit(64, "materials", _NOT_OURS)
    CLICKS = Limit(200, "clicks", "Undo some, and use the box or paint the masks instead.")
    RENDER_FRAMES = Limit(20_000, "frames to render", "Split the cameras over several files.")
    RENDER_SIDE = Limit(16_384, "pixels on a render's side", 'Lower "w" and "h", and the focal length with them.')
    RENDER_MEGAPIXELS = Limit(68, "megapixels in a render", 'Lower "w" and "h", and the focal length with them.')


def check_json(file: str | PathLike[str], data: bytes) -> None:
    """Call before parsing UTF-8: a few megabytes of brackets can take gigabytes, or the whole stack."""
    Limits.TEXT_MEGABYTES.check(file, len(data) / 1e6)
    others = bytes(set(range(256)) - set(b'"[]{},'))
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, others).replace(b'""', b"")
    Limits.TEXT_ENTRIES.check(file, max(sum(map(marks.count, b",[{")), len(marks) / 4))
    depth = 0
    for bracket in b"".join(marks.split(b'"')[::2]).replace(b",", b""):
        depth += 1 if bracket in b"[{" else -1
        if depth > Limits.NESTING.most:
            Limits.NESTING.check(file, depth)
