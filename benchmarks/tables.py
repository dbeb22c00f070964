"""Figures as Markdown tables, and their places in docs/figures.md."""

from __future__ import annotations

from pathlib import Path

from .metrics import Figures

PAGE = Path(__file__).resolve().parents[1] / "docs" / "figures.md"
COLUMNS = {  # heading, and digits after the point
    "psnr": ("PSNR", 1),
    "psnr_relit": ("PSNR, relit", 1),
    "normal_degrees": ("Normals, °", 2),
    "outline_iou": ("Outline IoU", 3),
    "color_delta_e": ("Colour, ΔE", 2),
    "detail": ("Detail", 2),
    "roughness_error": ("Roughness", 3),
    "metallic_error": ("Metallic", 3),
    "materials": ("Materials", 0),
    "purity": ("Purity", 2),
    "unity": ("Unity", 2),
    "depth_match": ("Depth match", 3),
    "distance_median": ("Distance, median", 1),
    "distance_p95": ("Distance, 95%", 1),
    "seconds": ("Seconds", 0),
    "gigabytes": ("Peak memory, GB", 1),
}


def table(title: str, rows: dict[str, Figures]) -> str:
    """With a column for each figure that any row has."""
    columns = {name: column for name, column in COLUMNS.items() if any(name in row for row in rows.values())}
    lines = [[title, *(heading for heading, _ in columns.values())], ["---"] * (len(columns) + 1)]
    for label, row in rows.items():
        lines.append([label, *(f"{row[name]:.{n}f}" if name in row else "" for name, (_, n) in columns.items())])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def with_table(page: str, name: str, content: str) -> str:
    """`page`, with `content` in place of what stands between the marker comments of `name`."""
    start, end = f"<!-- table: {name} -->", f"<!-- end: {name} -->"
    if page.count(start) != 1 or page.count(end) != 1 or page.index(end) < page.index(start):
        raise ValueError(f"The page needs {start} and then {end}, once each")
    return f"{page.partition(start)[0]}{start}\n\n{content}\n\n{end}{page.partition(end)[2]}"
