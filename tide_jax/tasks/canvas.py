"""A square to draw an example on, with coordinates from 0 to 1 and smooth edges."""

from collections.abc import Iterable

from PIL import Image, ImageColor, ImageDraw, ImageFont

from tide_jax import colours

SIDE = 336
"""Of a drawing, in pixels."""

Colour = tuple[int, ...] | str
INK, MUTED, BLUE = map(ImageColor.getrgb, (colours.INK, colours.MUTED, colours.BLUE))
RIGHT, WRONG, GLOW = map(ImageColor.getrgb, (colours.GREEN, colours.RED, "#f0a028"))

_FINE = 2 * SIDE


def blend(colour: tuple[int, ...], strength: float) -> tuple[int, ...]:
    """Return a colour thinned with white."""
    return tuple(round(255 - strength * (255 - x)) for x in colour)


class Canvas:
    """White, or over a picture whose pixels stay square."""

    def __init__(self, ground: Image.Image | None = None) -> None:
        ground = ground or Image.new("RGB", (1, 1), "white")
        self._image = ground.resize((_FINE, _FINE), Image.Resampling.NEAREST)
        self._pen = ImageDraw.Draw(self._image, "RGBA")
        self._font = ImageFont.load_default(30)

    def box(self, left: float, top: float, right: float, bottom: float, colour: Colour) -> None:
        """Fill a rectangle. A fourth value of the colour is its opacity."""
        self._pen.rectangle([_FINE * x for x in (left, top, max(left, right), bottom)], colour)

    def line(self, points: Iterable[tuple[float, float]], colour: Colour, width: float) -> None:
        """Join the points (x, y)."""
        places = [(_FINE * x, _FINE * y) for x, y in points]
        self._pen.line(places, colour, round(_FINE * width), joint="curve")

    def dot(self, x: float, y: float, colour: Colour, width: float) -> None:
        """Fill a circle."""
        self._pen.circle((_FINE * x, _FINE * y), _FINE * width / 2, colour)

    def text(self, x: float, y: float, text: str, colour: Colour, anchor: str = "mm") -> None:
        """Write at a place; `anchor` is Pillow's."""
        self._pen.text((_FINE * x, _FINE * y), text, colour, self._font, anchor)

    def finish(self) -> Image.Image:
        """Return the drawing."""
        return self._image.reduce(2)
