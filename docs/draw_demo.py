"""Draw demo.png from the output of `landtally demo`: python docs/draw_demo.py landtally-demo"""

import io
import sys
from pathlib import Path

from PIL import Image

import landtally
from landtally.reports.figures import as_figure
from landtally.reports.page import Page
from landtally.reports.updating import update_page

result = landtally.open_result(sys.argv[1])
maps = [
    section for section in update_page(result, landtally.area_table(result), result).sections if section.title == "Maps"
]
png = io.BytesIO()
as_figure(Page("", "", maps)).savefig(png, format="png")
small = Image.open(png).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
small.save(Path(__file__).with_name("demo.png"), optimize=True)
