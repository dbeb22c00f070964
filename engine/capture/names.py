"""Finding the file that a name means, when the name was written on another machine or by another tool."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from .folder import MASK_ENDING, MASK_FOLDER, PHOTO_FOLDER
from .images.photos import PHOTO_SUFFIXES


def match_photos(names: Sequence[str], photos: Sequence[Path], near: Path) -> list[Path | None]:
    """The photo for each name of a pose file in the folder `near`. No photo is given out twice."""
    by_stem = defaultdict(list)
    for photo in photos:
        by_stem[_fold(photo.stem)].append(photo)
    options = []
    for name in names:
        *folders, last = [part for part in name.split("/") if part not in ("", ".")] or [""]
        found = by_stem.get(_fold(_without_suffix(last))) or _garbled(_without_suffix(last), by_stem)
        # How many folders, from the innermost, each shares with the name. No name shares the disk's root.
        own, *theirs = ([*map(_fold, parts[::-1])] for parts in (folders, *(p.parent.parts[1:] for p in found)))
        agreement = {photo: len(os.path.commonprefix([own, tail])) for photo, tail in zip(found, theirs, strict=True)}
        best = max(agreement.values(), default=0)
        options.append([(photo, best) for photo, depth in agreement.items() if depth == best])

    # Names are relative to some folder: the one that explains most of them.
    votes = Counter(base for found in options for base in {photo.parents[depth] for photo, depth in found})

    def preference(name: str, photo: Path, depth: int) -> tuple:
        base, suffix = photo.parents[depth], photo.suffix.lower()
        closeness = len(Path(os.path.commonpath([base, near])).parts)
        wanted = "input" if "distorted" in near.parts[-3:] else "images"  # the layout of Gaussian splatting tools
        spelling = (not name.lower().endswith(suffix), not name.endswith((photo.name, photo.stem)))
        return -votes[base], -closeness, base.name != wanted, *spelling, PHOTO_SUFFIXES.index(suffix), photo

    owner: dict[Path, int] = {}
    for index in sorted(range(len(names)), key=lambda index: -max((depth for _, depth in options[index]), default=0)):
        if options[index]:
            owner.setdefault(min(options[index], key=lambda option: preference(names[index], *option))[0], index)
    matched = {index: photo for photo, index in owner.items()}
    return [matched.get(index) for index in range(len(names))]


def match_masks(photos: Sequence[Path], masks: Sequence[Path], root: Path) -> dict[Path, Path]:
    """Photo to mask, for masks named a.png, a.jpg.png, a_mask.png or a.jpg.mask.png."""
    by_stem = defaultdict(list)
    for mask in masks:
        by_stem[_fold(_without_suffix(MASK_ENDING.sub("", mask.stem)))].append(mask)
    namesakes = Counter(_fold(photo.stem) for photo in photos)
    result = {}
    for photo in photos:
        found = by_stem.get(_fold(photo.stem), [])
        fitting = [mask for mask in found if _subfolders(mask, root) == _subfolders(photo, root)]
        if not fitting and namesakes[_fold(photo.stem)] == 1:
            fitting = found
        if fitting:
            result[photo] = min(fitting, key=lambda mask: (photo.name not in mask.name, len(str(mask.parent)), mask))
    return result


def listed(names: Sequence[str], limit: int = 12) -> str:
    """Names for a message."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def _fold(name: str) -> str:
    """Windows and macOS ignore case, and macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", name).casefold()


def _without_suffix(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in PHOTO_SUFFIXES else name


def _garbled(stem: str, by_stem: dict[str, list[Path]]) -> list[Path]:
    """Letters lost to an unknown code page match any non-ASCII letters, if only one name fits."""
    if "\ufffd" not in stem:
        return []
    pattern = re.compile(r"[^\x00-\x7f]+".join(map(re.escape, re.split(r"[^\x00-\x7f]+", _fold(stem)))))
    fitting = [photos for key, photos in by_stem.items() if pattern.fullmatch(key)]
    return fitting[0] if len(fitting) == 1 else []


def _subfolders(path: Path, root: Path) -> list[str]:
    """The folders that tell namesakes apart."""
    parts = path.parent.relative_to(root).parts if path.is_relative_to(root) else ()
    return [_fold(part) for part in parts if not (MASK_FOLDER.fullmatch(part) or PHOTO_FOLDER.fullmatch(part))]
