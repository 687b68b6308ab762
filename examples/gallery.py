"""Prove the catalogue's maps and draw their tilings. Writes three pictures to this folder."""

import matplotlib.pyplot as plt

import mhlens as mh
from mhlens import plot

get = mh.catalog.get

CATALOGUE = {
    "a1": get("a1"),
    "b1 cc": get("b1", "cc"),
    "d1, periodic": get("d1"),
    "G": get("G"),
    "alpha3 cc": get("alpha3", "cc"),
    "F1 cc": get("F1", "cc"),
    "a2": get("a2"),
    "E1 cc": get("E1", "cc"),
    "b2 cc": get("b2", "cc"),
}
UNLISTED = [
    "[{0,1},{1,4},{2,1};4]",
    "[{0,1},{1,1},{2,1},{1,3};5]",
    "[{-1,1},{0,1},{-1,1},{1,1},{0,1},{1,1};1]",
]
FAMILIES = [("a2", "l"), ("F1", "l3"), ("E1", "l4")]


def draw_tilings(maps: dict[str, mh.Map], periods: float, file: str) -> None:
    rows = len(maps) // 3
    figure, panels = plt.subplots(rows, 3, figsize=(12, 4 * rows + 0.4), layout="constrained")
    for ax, (title, m) in zip(panels.flat, maps.items(), strict=True):
        plot.tessellation(mh.certify(m), periods, inset=False, ax=ax)
        ax.set(title=title, xlabel="", ylabel="")
    figure.savefig(file, dpi=100)


def draw_families(file: str) -> None:
    figure, panels = plt.subplots(len(FAMILIES), figsize=(10, 8), layout="constrained")
    for ax, (name, key) in zip(panels, FAMILIES, strict=True):
        maps = {f"{name}, {key} = {x}": get(name, **{key: x}) for x in ("1/4", 1, 2, 5)}
        plot.tile_family({label: mh.certify(m) for label, m in maps.items()}, ax=ax)
    figure.savefig(file, dpi=100)


if __name__ == "__main__":
    draw_tilings(CATALOGUE, 1.1, "gallery_catalogue.png")
    draw_families("gallery_families.png")
    unlisted = {text: mh.Map(mh.parse_force(text)) for text in UNLISTED}
    draw_tilings(unlisted, 0.7, "gallery_unlisted.png")
    print("wrote gallery_catalogue.png, gallery_families.png and gallery_unlisted.png")
