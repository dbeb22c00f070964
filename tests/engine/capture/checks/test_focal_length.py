from flashscan.engine.capture.checks.focal_length import focal_length_doubts
from flashscan.engine.capture.images.exif import FULL_FRAME_DIAGONAL, Exif

NOTES = [Exif(focal_per_diagonal=34 / FULL_FRAME_DIAGONAL), Exif()]


def test_only_a_length_far_from_the_cameras_own_is_doubted():
    assert "100 mm, is far from the camera's own 34 mm" in focal_length_doubts(100, NOTES)[0]
    assert focal_length_doubts(20, NOTES)
    assert not (focal_length_doubts(38, NOTES) or focal_length_doubts(0, NOTES) or focal_length_doubts(100, NOTES[1:]))
