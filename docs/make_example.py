"""Copy a run's report to reports/example, with its figures in fewer colours: `make example`."""

import base64
import io
import re
import shutil
import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]


def smaller(match):
    image, packed = Image.open(io.BytesIO(base64.b64decode(match[1]))).convert("RGB"), io.BytesIO()
    image.quantize(128, dither=Image.Dither.NONE).save(packed, "PNG", optimize=True)
    return "base64," + base64.b64encode(packed.getvalue()).decode()


if __name__ == "__main__":
    run, example = Path(sys.argv[1]), ROOT / "reports/example/report.html"
    example.parent.mkdir(parents=True, exist_ok=True)
    page = (run / "report.html").read_text("utf-8")
    example.write_text(re.sub(r"base64,([\w+/=]+)", smaller, page), "utf-8")
    shutil.copy(run / "figures/trajectories.png", ROOT / "docs/sardine.png")
