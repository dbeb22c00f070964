"""Files to a `Capture`: decoding, poses, masks."""

# pycolmap's wheel exports its own zlib. If that is loaded first, OpenCV aborts the process when it writes a PNG.
# Every import of pycolmap is inside this package, so this line comes before all of them.
import zlib  # noqa: F401
