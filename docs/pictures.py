"""Redraw the manual's pictures: the demo's, and those that the gallery's examples save."""

import contextlib
import re
import tempfile
from pathlib import Path

from PIL import Image

from densescale_xr.demo import NOISY_NAME, run_demo

DOCS = Path(__file__).resolve().parent
WIDTH = 1200


def keep(picture: Path, target: Path) -> None:
    """As a JPEG would blur text, a PNG of few colours keeps the repository small."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(target, optimize=True)


def main() -> None:
    page = (DOCS / "gallery.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
        for name in re.findall(r"\]\(gallery/(.*?)\)", page):
            keep(Path(name), DOCS / "gallery" / name)
        print(run_demo(Path()))
        keep(Path(f"{NOISY_NAME}.png"), DOCS / "demo.png")


if __name__ == "__main__":
    main()
