"""Each family's report, as headless Chromium lays it out on a phone and on a desktop."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import ptecol
from tests.saved_fits import FOLDER, unpacked

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
FILES = sorted(FOLDER.glob("format_1/pymc_6/*.nc.xz"))
WIDTHS = (360, 1200)
# The report allows no script, so a page around it does the measuring.
MEASURING = """<script>
function measure(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  const top = selector => page.querySelector(selector).getBoundingClientRect().top;
  return {
    overflow: root.scrollWidth - root.clientWidth,
    broken: [...page.images].filter(image => !image.naturalWidth).length,
    answer_first: top("#answer") < top("#trust") && top("#trust") < top("img"),
  };
}
onload = () => document.title = JSON.stringify([...document.body.children].map(measure));
</script>"""


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.parametrize("packed", FILES, ids=lambda path: path.name.partition(".")[0])
def test_a_report_leads_with_its_answer_and_fits_the_screen(packed, tmp_path):
    ptecol.report(ptecol.load(unpacked(packed, tmp_path)), tmp_path / "report.html")
    page = html.escape((tmp_path / "report.html").read_text(encoding="utf-8"))
    frames = (f'<iframe width="{width}" height="800" srcdoc="{page}"></iframe>' for width in WIDTHS)
    (outer := tmp_path / "outer.html").write_text(
        '<meta charset="utf-8">' + MEASURING + "".join(frames), encoding="utf-8"
    )
    flags = [
        "--headless",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),  # Root cannot have one.
        "--disable-background-networking",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    shown = subprocess.run(
        [BROWSER, *flags, "--dump-dom", outer.as_uri()],
        capture_output=True,
        check=True,
        timeout=120,
    )
    measured = json.loads(re.search(rb"<title>(\[.*?)</title>", shown.stdout)[1])
    assert measured == [{"overflow": 0, "broken": 0, "answer_first": True}] * len(WIDTHS)
