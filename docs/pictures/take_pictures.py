"""Follows the tutorial, and photographs what its reader sees. Run it with `make pictures`."""

import io
import re
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

from support.printed import Reader, same_but_for_chance, tutorial_parts  # noqa: E402

WINDOW = {"width": 1000, "height": 3000}  # so tall that every plot is in view, and is therefore drawn
DASHBOARD_WIDTH = 1240  # its table of modes scrolls in less
DRAWING_MS = 2000
COLOURS = 128  # enough for plots, at a third of the size
BROWSER_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-gpu"]


def visit(page: Page, address: str) -> None:
    page.goto(address)
    page.locator(".main-svg").first.wait_for()
    page.wait_for_timeout(DRAWING_MS)


def photograph(page: Page, name: str, part: str, down_to: str | None = None) -> None:
    """The first element that `part` selects, cut off just above `down_to`."""
    box = page.locator(part).first.bounding_box()
    if down_to:
        box["height"] = page.locator(part).first.locator(down_to).first.bounding_box()["y"] - box["y"] - 4
    picture = Image.open(io.BytesIO(page.screenshot(clip=box))).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(HERE / f"{name}.png", optimize=True)
    print(f"wrote {name}.png")


def photograph_reports(page: Page, home: Path) -> None:
    with closing(Reader(home)) as reader:
        for step in tutorial_parts()[0]:
            reader.follow(step)
    folder = home / "fleetform-example"
    for name in ("frf", "ambient"):
        visit(page, (folder / f"{name}.html").as_uri())
        photograph(page, name, "#row-1")
    visit(page, (folder / "report.html").as_uri())
    photograph(page, "score", "#frf-1", down_to="text=Real part")
    visit(page, (folder / "winter.html").as_uri())
    photograph(page, "backtest", "details[open]", down_to="text=Temperature (°C)")
    photograph(page, "winter", "details[open]", down_to="text=Measured frequency (Hz)")


def photograph_dashboard(page: Page, home: Path) -> None:
    *until_the_alarm, stop = tutorial_parts()[1]
    with closing(Reader(home, same_but_for_chance)) as reader:
        for step in until_the_alarm:
            reader.follow(step)
        page.set_viewport_size({**WINDOW, "width": DASHBOARD_WIDTH})
        visit(page, re.search(r"http://\S+", "\n".join(reader.seen))[0] + "members/blade-3")
        photograph(page, "member", "body", down_to="text=Real part")
        page.goto("about:blank")
        reader.follow(stop)


def main() -> None:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as home:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=BROWSER_FLAGS)
        page = browser.new_page(viewport=WINDOW)
        photograph_reports(page, Path(home))
        photograph_dashboard(page, Path(home))


if __name__ == "__main__":
    main()
