"""Which files of a capture folder are photos, videos, masks and poses."""

import os
import re
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ..formats.errors import InputError, LimitError, Limits
from .cache import CACHE_MARK
from .images.photos import PHOTO_SUFFIXES
from .text import encoding_of

VIDEO_SUFFIXES = (".mov", ".mp4", ".m4v", ".mkv", ".avi", ".webm", ".mts", ".m2ts", ".3gp", ".mpg", ".mpeg")

MASK_FOLDER = re.compile(r"(.*[ _-])?(mask|matte)s?([ _-].*)?", re.IGNORECASE)
MASK_ENDING = re.compile(r"[ ._-](mask|matte)$", re.IGNORECASE)
PHOTO_FOLDER = re.compile(r"(image|img|photo|picture|frame|input|train|rgb|jpe?g|raw)s?(_\d+)?", re.IGNORECASE)
_MODEL_FOLDER = re.compile(r".*(sparse|colmap|sfm).*|distorted|models?|text|\d+", re.IGNORECASE)
_SKIPPED_FOLDER = re.compile(
    r"test|val|relight|truth|(depth|normal)s?(_\d+|_maps)?|stereo|thumb(nail)?s|__MACOSX|@eaDir|[.$].*|.*\.files",
    re.IGNORECASE,
)
_HELD_OUT_POSES = re.compile(r"transforms.*(test|val|relight)", re.IGNORECASE)
_PASS = re.compile(r"(.*)[._-](depth|normal)(_\d+)?$", re.IGNORECASE | re.DOTALL)  # a render's, after its photo's name
_MAX_DEPTH = 6


@dataclass(eq=False)
class Listing:
    root: Path
    photos: list[Path] = field(default_factory=list)
    videos: list[Path] = field(default_factory=list)
    masks: list[Path] = field(default_factory=list)
    pose_files: list[Path] = field(default_factory=list)  # a COLMAP model is listed as its folder
    entries: int = 0  # all that were looked at


def list_folder(root: Path) -> Listing:
    listing = Listing(root)
    try:
        os.scandir(root).close()
    except OSError as error:
        raise InputError(root, f"cannot be opened ({error.strerror})", "Check its permissions.") from error
    _walk(root, listing, set())
    files = set(listing.photos)
    listing.masks += [png for png in listing.photos if png.suffix.lower() == ".png" and png.with_suffix("") in files]
    listing.photos = sorted(files - set(listing.masks))  # a.jpg.png beside a.jpg is its mask
    stems = {path.with_suffix("") for path in listing.photos}
    passes = {path for path in files if (end := _PASS.search(path.stem)) and path.parent / end[1] in stems}
    listing.photos = [path for path in listing.photos if path not in passes]
    listing.videos = [path for path in listing.videos if path.with_suffix("") not in stems]  # clips of Live Photos
    return listing


def list_beside(folder: Path) -> Listing:
    """The poses and masks next to a folder of photos. The parent may hold anything: only likely names count."""
    listing = Listing(folder.parent)
    try:
        _walk(folder.parent, listing, {folder.resolve()}, beside=True)
    except LimitError:
        return Listing(folder.parent)
    masks = [path for path in listing.masks if path.parent != folder.parent]
    return Listing(folder.parent, masks=masks, pose_files=listing.pose_files)


def one_per_shot(photos: list[Path]) -> list[Path]:
    """RAW+JPEG pairs count once, whether side by side or in folders named for their format."""
    best: dict[tuple[str, ...], Path] = {}
    for path in sorted(photos, key=lambda path: PHOTO_SUFFIXES.index(path.suffix.lower())):
        best.setdefault(shot_key(path), path)
    return sorted(best.values())


def shot_key(path: Path) -> tuple[str, ...]:
    """Equal for the files of one exposure, and for nerfstudio's reduced copies of it."""
    folders = [re.sub(r"^images_\d+$", "images", part) for part in path.parent.parts]
    if folders and (folders[-1].lower() == "raw" or f".{folders[-1].lower()}" in PHOTO_SUFFIXES):
        folders.pop()
    return (*folders, path.stem)


def is_pose_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return path.name.lower().startswith("transforms") and not _HELD_OUT_POSES.match(path.name)
    if suffix != ".xml" or not os.path.isfile(path):
        return suffix == ".sfm"
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False
    head = start.decode(encoding_of(start), "ignore")
    return "<document" in head and "<chunk" in head


def _walk(folder: Path, listing: Listing, seen: set[Path], beside: bool = False) -> None:
    parts = folder.relative_to(listing.root).parts
    if folder.resolve() in seen or len(parts) > _MAX_DEPTH:
        return
    seen.add(folder.resolve())
    try:
        with os.scandir(folder) as found:
            entries = sorted(islice(found, Limits.FILES.most + 1), key=lambda entry: entry.name)
    except OSError:
        return
    listing.entries += len(entries)
    Limits.FILES.check(listing.root, listing.entries)
    names = {entry.name for entry in entries}
    if parts and names & {CACHE_MARK, "surfels.ply", "report.json"}:  # a result saved inside the capture
        return
    if names & {"cameras.bin", "images.bin"} or {"cameras.txt", "images.txt"} <= names:
        listing.pose_files.append(folder)
    among_masks = any(MASK_FOLDER.fullmatch(part) for part in parts)
    for entry in entries:
        path = Path(entry.path)
        if os.path.isdir(entry):
            likely = among_masks or MASK_FOLDER.fullmatch(entry.name) or _MODEL_FOLDER.fullmatch(entry.name)
            if not _SKIPPED_FOLDER.fullmatch(entry.name) and (likely or not beside):
                _walk(path, listing, seen, beside)
        elif entry.name.startswith(".") or (entry.name == "report.png" and "report.json" in names):
            continue
        elif path.suffix.lower() in PHOTO_SUFFIXES:
            (listing.masks if among_masks or MASK_ENDING.search(path.stem) else listing.photos).append(path)
        elif path.suffix.lower() in VIDEO_SUFFIXES:
            listing.videos.append(path)
        elif is_pose_file(path):
            listing.pose_files.append(path)
