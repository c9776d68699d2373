"""Record the README's animation from the real program: python tests/animation.py"""

import asyncio
import os
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from screen import on_screen

ANIMATION = Path(__file__).resolve().parents[1] / "docs" / "screen.gif"
SCREEN_SIZE = (124, 34)
CELL_WIDTH, CELL_HEIGHT, FONT_SIZE = 8, 16, 13
LARGEST_FILE = 1_000_000
EXACT_COLOURS, SPREAD_COLOURS = 48, 79
# The places of a Braille character's dots, in the order of its bits.
DOTS = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3)]
# A font's lines do not meet from cell to cell. These run from the centre: up, right, down and left.
LINES = {"─": "rl", "│": "ud", "╭": "rd", "╮": "dl", "╰": "ur", "└": "ur", "╯": "ul", "┤": "udl", "┬": "rdl"}
HEAVY_LINES = {"━": "rl", "┃": "ud", "┯": "rdl"}


async def scenes(film):
    await film.type("CONDITION BFGS", seconds=0.2)
    await film.type("CONTOUR x1=-1.6:1.4, x2=-0.6:1.6", seconds=0.6)
    await film.press(*["f2"] * 8, seconds=0.3)
    await film.type("BREAK WHEN x1 > 0.4", seconds=0.4)
    await film.type("SOLVE", seconds=2, shows="stopped")
    film.is_poster()
    await film.press(*"[" * 3, seconds=0.3, shows="Looking back")
    await film.type("WHY", seconds=3, shows="BY NEWTON")
    await film.press("escape", "tab", *["left"] * 8, seconds=0.15, shows="Nudged")
    await film.press("escape", "escape", seconds=0.3)
    await film.type("GO 1,1", seconds=1.5, shows="Line search")
    await film.press(*["shift+right"] * 2, *["shift+left"] * 2, seconds=0.3)
    await film.press("g", "enter", seconds=0.4)
    await film.type("BREAK NONE", seconds=0.2)
    await film.type("SOLVE", seconds=2, shows="OUTCOME = minimum")
    await film.type("COMPARE BFGS, SIMPLEX, POWELL", seconds=2.5, shows="BEST FIRST")
    await film.press("f7", seconds=2.5, shows="3 SIMPLEX")


class Film:
    """Works the screen, and keeps each frame with its milliseconds."""

    def __init__(self, screen):
        self._screen, self.frames = screen, []
        self._poster = 0

    async def type(self, line, *, seconds, shows=""):
        for end in (*range(4, len(line), 4), len(line)):
            self._screen.workspace.line.put(line[:end])
            await self._screen.settle()
            self._take(0.35 if end == len(line) else 0.08)
        await self.press("enter", seconds=seconds, shows=shows)

    async def press(self, *keys, seconds, shows=""):
        """It fails if the screen no longer `shows` what the scene is about."""
        for key in keys:
            await self._screen.press(key)
            self._take(seconds)
        await self._screen.sees(shows)

    def is_poster(self):
        """The loop begins at the latest frame, which is all that a reader sees with animations off."""
        self._poster = len(self.frames) - 1

    def save(self, path):
        images, durations = zip(self.frames[self._poster], *self.frames, strict=True)
        # With one palette for all frames, each stores only the pixels that have changed.
        palette = palette_of(images)
        first, *others = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
        first.save(path, save_all=True, append_images=others, duration=durations, loop=0, optimize=True)

    def _take(self, seconds):
        self.frames.append((picture_of(self._screen), round(1000 * seconds)))


def palette_of(images):
    """The colours that fill the most pixels, exactly, and a spread of others for the edges of letters."""
    counts = Counter()
    for image in images:
        counts.update({colour: count for count, colour in image.getcolors(image.width * image.height)})
    colours = b"".join(bytes(colour) for colour, _ in counts.most_common())
    palette = Image.frombytes("RGB", (len(counts), 1), colours).quantize(SPREAD_COLOURS, Image.Quantize.MAXCOVERAGE)
    palette.putpalette(colours[: 3 * EXACT_COLOURS] + bytes(palette.getpalette()))
    return palette


def picture_of(screen):
    columns, rows = screen.app.size
    image = Image.new("RGB", (columns * CELL_WIDTH, rows * CELL_HEIGHT))
    for row, strip in enumerate(screen.workspace._compositor.render_strips()):
        cells = [(character, segment.style) for segment in strip for character in segment.text]
        for column, (character, style) in enumerate(cells):
            ink, ground = (each.get_truecolor() if each else (228, 228, 228) for each in (style.color, style.bgcolor))
            colours = (ground, ink) if style.reverse else (ink, ground)
            image.paste(cell(character, *colours, bool(style.bold)), (column * CELL_WIDTH, row * CELL_HEIGHT))
    return image


@cache
def cell(character, ink, ground, is_bold):
    image = Image.new("RGB", (CELL_WIDTH, CELL_HEIGHT), ground)
    draw, code = ImageDraw.Draw(image), ord(character)
    x, y = CELL_WIDTH // 2, CELL_HEIGHT // 2
    if "⠀" <= character <= "⣿":
        for across, down in (dot for bit, dot in enumerate(DOTS) if code >> bit & 1):
            left, top = 1 + across * x, 1 + down * y // 2
            draw.rectangle((left, top, left + 1, top + 1), ink)
    elif character == "▀":
        draw.rectangle((0, 0, CELL_WIDTH, y - 1), ink)
    elif "▁" <= character <= "█":
        draw.rectangle((0, CELL_HEIGHT - CELL_HEIGHT * (code - ord("▀")) // 8, CELL_WIDTH, CELL_HEIGHT), ink)
    elif arms := LINES.get(character) or HEAVY_LINES.get(character):
        ends = {"u": (x, 0), "r": (CELL_WIDTH, y), "d": (x, CELL_HEIGHT), "l": (0, y)}
        for arm in arms:
            draw.line([(x, y), ends[arm]], ink, 3 if character in HEAVY_LINES else 1)
    else:
        draw.text((0, 0), character, ink, font(is_bold))
    return image


@cache
def font(is_bold):
    name = "DejaVuSansMono-Bold.ttf" if is_bold else "DejaVuSansMono.ttf"
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", name), FONT_SIZE)


async def record(path):
    async with on_screen("rosenbrock", SCREEN_SIZE) as screen:
        film = Film(screen)
        await scenes(film)
    film.save(path)


if __name__ == "__main__":
    os.environ.pop("NO_COLOR", None)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_DATA_HOME"] = scratch
        asyncio.run(record(ANIMATION))
    assert ANIMATION.stat().st_size < LARGEST_FILE
    print(f"{ANIMATION}: {ANIMATION.stat().st_size:,} bytes")
