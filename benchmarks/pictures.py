"""Draw the manual's pictures, from the UCLA scans of the test data.

python -m benchmarks.pictures checks         a good and a bad result for each check
python -m benchmarks.pictures report FOLDER  the README's, from an output folder of `run`
"""

import argparse
import io
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from brainnorm import Image, Runner, Subject, cranium, normalization, read_image
from brainnorm.head import Analysis
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.report import cranium as cranium_report
from brainnorm.report import label, normalize, segment, slices
from brainnorm.report.page import Picture
from training.data import data_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "Testing"))
from helpers import head_changes, simulated_lesions

ROOT = Path(__file__).parents[1]
SCAN = "ucla-bids/sub-01/anat/sub-01_T1w.nii.gz"
# For each check: the titles, and the row and column of two slices in the report's picture.
CHECKS = {
    "cranium": ("Good", "Bad: the top is cut off", [(1, 1), (2, 1)]),
    "tissues": ("Good", "Bad: noise", [(0, 2), (1, 2)]),
    "structures": ("Good", "Bad: motion", [(1, 1), (1, 2)]),
    "lesion": ("Good: outlined", "Bad: not outlined", [(0, 2), (2, 0)]),
    "normalization": ("Good", "Bad: only a rigid fit", [(0, 2), (2, 2)]),
}
_TITLE_PIXELS, _GAP_PIXELS = 28, 12


def good_and_bad(runner: Runner) -> Iterator[tuple[str, list[Picture]]]:
    scan = read_image(data_folder() / SCAN)

    def head(name: str, image: Image, **columns: str) -> Analysis:
        return Analysis(Subject(name, {"image": image, **columns}), runner.checkpoints)

    def labelled(own: Analysis, lesion: Image | None = None) -> Picture:
        return label.picture(own.image, own.structures.labels, "", "", lesion)

    sound = head("sound", scan)
    labels, random = sound.structures.labels, np.random.default_rng(0)

    up_mm = head_changes.from_centre_mm(scan, labels)[2]
    cut = head("cut", scan.with_data(scan.data * (up_mm < up_mm[labels.data > 0].max() - 18)))
    subjects = [Subject(own.subject.id, {"image": own.image}) for own in (sound, cut)]
    found = cranium.measure(subjects, runner=runner).heads
    yield "cranium", [cranium_report.picture(own, found[own.id], "") for own in subjects]

    noise = random.normal(0, 0.3 * np.median(scan.data[labels.data > 1]), scan.shape)
    noisy = head("noisy", scan.with_data(np.abs(scan.data + noise).astype(np.float32)))
    yield "tissues", [segment.picture(own.image, own.tissues, "") for own in (sound, noisy)]

    moved = head("moved", head_changes.with_motion(scan, 2.0), **{FIND_LESIONS: "no"})
    yield "structures", [labelled(sound), labelled(moved)]

    damaged, _ = simulated_lesions.infarct(scan, labels, np.random.default_rng(1))
    seen, unseen = head("seen", damaged), head("unseen", damaged, **{FIND_LESIONS: "no"})
    outlined = labelled(seen, seen.lesion)
    with mock.patch.object(label.lesions, "outline", lambda _: []):  # The same slices, without it.
        yield "lesion", [outlined, labelled(unseen, seen.lesion)]

    kinds = ("diffeomorphic", "rigid")
    warped = (normalization.normalize(subjects[:1], transform=k, runner=runner) for k in kinds)
    yield "normalization", [normalize.picture(r.image("sound"), r.target, "") for r in warped]


def side_by_side(name: str, pictures: Sequence[Picture]) -> Pillow.Image:
    *titles, places = CHECKS[name]
    mosaics = [Pillow.open(io.BytesIO(picture.data)) for picture in pictures]
    side = mosaics[0].height // 3
    half = side * len(places) + _GAP_PIXELS
    canvas = Pillow.new("RGB", (2 * half - _GAP_PIXELS, _TITLE_PIXELS + side), "white")
    for n, (title, mosaic) in enumerate(zip(titles, mosaics, strict=True)):
        ImageDraw.Draw(canvas).text((n * half + 2, 4), title, "black", ImageFont.load_default(17))
        for at, (row, column) in enumerate(places):
            tile = mosaic.crop((column * side, row * side, (column + 1) * side, (row + 1) * side))
            canvas.paste(tile, (n * half + at * side, _TITLE_PIXELS))
    return canvas


def save(picture: Pillow.Image, path: Path, method: int | None = None) -> None:
    """With a palette of even greys and the commonest colours, which keeps thin lines clear."""
    pixels = np.asarray(picture.convert("RGB")).astype(int)
    is_grey = np.ptp(pixels, axis=2) < 6
    coloured = Pillow.fromarray(pixels[~is_grey][None].astype(np.uint8)).quantize(192, method)
    greys = np.linspace(0, 255, 64).round().astype(int).repeat(3).tolist()
    indices = (pixels.mean(axis=2) * 63 / 255).round().astype(np.uint8)
    indices[~is_grey] = 64 + np.asarray(coloured)[0]
    small = Pillow.fromarray(indices)
    small.putpalette(greys + coloured.getpalette())
    small.save(path, optimize=True)


def checks() -> None:
    encoded = slices.encoded
    without_loss = mock.patch.object(slices, "encoded", lambda *given: encoded(*given[:3], "PNG"))
    with tempfile.TemporaryDirectory() as folder, without_loss:
        for name, pictures in good_and_bad(Runner(checkpoints=folder)):
            save(side_by_side(name, pictures), ROOT / f"docs/pictures/{name}.png")


def report(folder: Path, height: int = 685) -> None:
    from playwright.sync_api import sync_playwright

    subject = sorted(folder.glob("subjects/*.html"))[0]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        shots = []
        for file, width, heading in (
            (folder / "report.html", 1000, ""),
            (subject, 800, "Structures"),
        ):
            tab = browser.new_page(viewport={"width": width, "height": height})
            tab.goto(file.absolute().as_uri())
            if heading:
                tab.locator("h2", has_text=heading).first.evaluate("own => own.scrollIntoView()")
                tab.evaluate("scrollBy(0, -45)")  # From under the bar at the page's top.
            shots.append(Pillow.open(io.BytesIO(tab.screenshot())))
    canvas = Pillow.new("RGB", (shots[0].width + _GAP_PIXELS + shots[1].width, height), "#c8cdd2")
    canvas.paste(shots[0], (0, 0))
    canvas.paste(shots[1], (shots[0].width + _GAP_PIXELS, 0))
    save(canvas, ROOT / "Resources/Screenshots/run.png", Pillow.Quantize.MAXCOVERAGE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("checks")
    parts.add_parser("report").add_argument("folder", type=Path)
    arguments = parser.parse_args()
    if arguments.part == "checks":
        checks()
    else:
        report(arguments.folder)


if __name__ == "__main__":
    main()
