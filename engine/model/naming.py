"""Names that an artist would give the bases, such as "Gold metal" and "Red glossy"."""

import colorsys
from collections import Counter

from .model import Bases

# The hue in degrees at which each name ends.
_HUES = ((14, "Red"), (42, "Orange"), (68, "Yellow"), (160, "Green"), (190, "Teal"), (255, "Blue"), (300, "Purple"))
_FINISHES = ((0.37, "glossy"), (0.58, "satin"))


def basis_names(bases: Bases, finish_is_known: bool = True) -> list[str]:
    """One for each basis, all different."""
    names, seen = [], Counter[str]()
    for *color, roughness, metallic in bases.principled_values().tolist():
        hue, saturation, value = colorsys.rgb_to_hsv(*(max(channel, 0.0) ** (1 / 2.2) for channel in color))
        if not finish_is_known:
            name = _color(360 * hue, saturation, value)
        elif metallic > 0.6:
            name = f"{_metal(360 * hue, saturation, value)} metal"
        else:
            finish = next((word for limit, word in _FINISHES if roughness < limit), "matte")
            name = f"{_color(360 * hue, saturation, value)} {finish}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} {seen[name]}")
    return names


def _color(hue: float, saturation: float, value: float) -> str:
    if value < 0.22 and saturation * value < 0.1:
        return "Black"
    if saturation < 0.14:
        return "White" if value > 0.75 else "Grey" if value > 0.38 else "Dark grey"
    if 14 <= hue < 60 and saturation < 0.5 and value > 0.55:
        return "Beige"
    if 14 <= hue < 50 and value < 0.62:
        return "Brown"
    if 300 <= hue < 340 or ((hue >= 340 or hue < 14) and saturation < 0.45 and value > 0.6):
        return "Pink"
    name = next((word for limit, word in _HUES if hue < limit), "Red")
    return name if value > 0.42 else f"Dark {name.lower()}"


def _metal(hue: float, saturation: float, value: float) -> str:
    if saturation < 0.12:
        return "Silver" if value > 0.7 else "Steel" if value > 0.4 else "Dark"
    if value > 0.5 and 8 <= hue < 65:
        return "Copper" if hue < 32 else "Gold" if hue < 53 else "Brass"
    return "Bronze" if 14 <= hue < 65 else _color(hue, saturation, value)
