"""The steps that loading a capture and checking it share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..views import View
from .advice import Quality, is_black, measure, photo_advice, pose_advice
from .develop import develop, for_each, read_picture, working_sizes
from .faults import require_sound_poses
from .memory import affordable_share
from .photos import Photo, open_photo
from .pixels import scaled
from .search import survey_capture
from .survey import Shot, Survey
from .turning import settle_orientations
from .work import claim

Progress = Callable[[str, float], None]


def open_capture(path: Path, work_folder: Path, progress: Progress) -> Survey:
    survey = survey_capture(path, work_folder)
    if survey.videos:
        from .video import extract_frames

        folder = claim(work_folder) / "frames"
        frames = extract_frames(survey.videos, folder, lambda fraction: progress("Choosing video frames", fraction))
        survey.shots = [Shot(open_photo(file, name)) for name, file in sorted(frames.items())]
    require_sound_poses(survey)
    settle_orientations(survey)
    return survey


def read_shots(
    survey: Survey, resolution: int, work_folder: Path, progress: Progress
) -> tuple[dict[Shot, View], dict[Photo, Quality]]:
    """The views of the posed photos and the quality of all. Unusable photos leave the survey; advice joins it."""
    progress("Reading photos", 0.0)
    sizes = working_sizes(survey.shots, resolution)
    share = affordable_share([sizes[shot.photo.camera_key] for shot in survey.shots], resolution, claim(work_folder))
    if share < 1:
        sizes = {key: scaled(size, share) for key, size in sizes.items()}
        survey.warnings.append(
            f"To fit in memory, the {len(survey.shots)} photos are read at {share:.0%} of this quality's size. "
            "For more detail, close other programs or use fewer photos, and reconstruct again."
        )

    def read(shot: Shot) -> tuple[View | None, Quality]:
        size = sizes[shot.photo.camera_key]
        view = develop(shot, size) if shot.pose else None
        color, mask = (view.color, view.mask) if view else read_picture(shot, size)
        if mask is not None and not mask.any():
            file = (shot.mask or shot.photo).path
            raise InputError(file, "masks out everything", "The subject must be white, or opaque.")
        quality = measure(color, mask)
        if is_black(color) and not quality.inverted:
            cause = "is all black" if mask is None else "is all black inside its mask"
            raise InputError(shot.photo.path, cause, "Check that the flash fires and that the subject is lit.")
        return view, quality

    views, qualities, faults = {}, {}, []
    for index, (shot, result) in enumerate(zip(survey.shots, for_each(read, survey.shots), strict=True)):
        if isinstance(result, InputError):
            faults.append(result)
        else:
            view, qualities[shot.photo] = result
            views.update({shot: view} if view and not qualities[shot.photo].inverted else {})
        progress("Reading photos", (index + 1) / len(survey.shots))
    survey.shots = [shot for shot in survey.shots if shot.photo in qualities]
    survey.leave_out(faults)
    inverted = [shot.mask or shot.photo for shot in survey.shots if qualities[shot.photo].inverted]
    if 2 * len(inverted) > len(survey.shots):
        cause = f"is inverted, as are {len(inverted)} of the {len(survey.shots)} masks: it keeps the background"
        raise InputError(inverted[0].path, cause, "The subject must be white, or opaque, and the rest black.")
    survey.warnings += photo_advice(qualities)
    if file := survey.pose_file:
        survey.warnings += pose_advice(survey.shots, views, file.light_position is not None)
    return views, qualities
