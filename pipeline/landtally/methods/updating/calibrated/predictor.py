"""The final class probabilities over a block."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from landtally.chunked.evidence import Evidence
from landtally.values.window import Window
from landtally_kernels.order import OPEN
from landtally_kernels.smoothing import blur

from ..calibration import Calibration, softmax
from ..simulation import Site
from .context import context_scores
from .marginals import Estimates, Interpolator

_CELL, _STEPS = 4, (1, 2)  # local means are taken over cells and smoothed, to a standard deviation of 6.5 pixels
_DAMPING, _MOST_SHIFT = 0.02, 1.5
_PIXELS_AT_ONCE = 2**13  # for NumPy's passes to stay in cache


@dataclass(frozen=True)
class Predictor:
    context: Calibration
    interpolator: Interpolator
    blend: Calibration
    floors: np.ndarray
    pull: float  # how far local class shares are drawn to those of the linear estimate, from 0 to 1

    def over(self, evidence: Evidence, site: Site) -> np.ndarray:
        """By (class, pixel).

        The blend is the better guess for a pixel, but by sharpening it loses small patches in one place and gains
        them in another, and such errors add up over a zone. The linear estimate's do not.
        """
        top, bottom, left, right = site.block
        cells = Window(top // _CELL, -(-bottom // _CELL), left // _CELL, -(-right // _CELL)).grown(sum(_STEPS))
        whole = Window(*(edge * _CELL for edge in cells))
        area = whole.clipped(site.window)
        wanted, sides = (layer[area.within(site.frame).slices] for layer in (site.known, site.sides))
        wanted = wanted == OPEN

        expected = context_scores(self.context, evidence, site.values, site.window, area)
        for start in range(0, area.size, _PIXELS_AT_ONCE):
            expected[:, start : start + _PIXELS_AT_ONCE] = softmax(expected[:, start : start + _PIXELS_AT_ONCE])
        kriged = self.interpolator.over(area, expected, wanted, sides)

        size, width = len(expected), area.shape[1]
        sums = np.zeros((2 * size + 1, *cells.shape), np.float32)
        rows_at_once = _CELL * max(1, _PIXELS_AT_ONCE // _CELL // width)
        for start in range(area.top, area.bottom, rows_at_once):
            strip = area._replace(top=start, bottom=min(start + rows_at_once, area.bottom))
            part = slice((strip.top - area.top) * width, (strip.bottom - area.top) * width)
            estimates = Estimates.of(np.ascontiguousarray(expected[:, part]), kriged.part(part))
            blended = self.blend.probabilities(estimates.features(self.floors))
            terms = np.concatenate([estimates.linear - blended, blended * (1 - blended), np.ones_like(blended[:1])])
            _add_to_cells(terms * wanted.ravel()[part], strip.within(whole), sums)
            expected[:, part] = blended

        for step in _STEPS:
            blur(sums.copy(), step, sums)
        # A Newton step on the log-odds. Each class takes half, since the others move the opposite way.
        shifts = sums[:size] / (2 * sums[size:-1] + _DAMPING * sums[-1] + 1e-9)
        factors = np.exp(np.float32(self.pull) * shifts.clip(-_MOST_SHIFT, _MOST_SHIFT))
        factors = factors.repeat(_CELL, axis=2)[..., site.block.within(whole).slices[1]]
        factors = factors[:, np.arange(top, bottom) // _CELL - cells.top]
        factors *= expected.reshape(size, *area.shape)[:, *site.block.within(area).slices]
        return np.ascontiguousarray(factors).reshape(size, -1)


def _add_to_cells(terms: np.ndarray, strip: Window, sums: np.ndarray) -> None:
    """The strip starts on a cell's corner, and may end inside one at the edge of the map."""
    terms = terms.reshape(len(terms), *strip.shape)
    terms = np.pad(terms, ((0, 0), (0, -strip.bottom % _CELL), (0, -strip.right % _CELL)))
    rows = reduce(np.add, (terms[:, i::_CELL] for i in range(_CELL)))
    cells = reduce(np.add, (rows[..., i::_CELL] for i in range(_CELL)))
    top, left = strip.top // _CELL, strip.left // _CELL
    sums[:, top : top + cells.shape[1], left : left + cells.shape[2]] = cells
