"""Open a local page in Chromium, wide and as narrow as a telephone, and list what is wrong with it."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

WIDTHS = (1280, 390)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# A window cannot be as narrow as a telephone, so the page goes into frames.
# A long table may scroll in its own box if it is folded away; nothing else may.
_INSPECTOR = """
<script>
function faults(frame) {
  const page = frame.contentDocument, width = page.documentElement.clientWidth, found = [];
  const say = (fault, part) => found.push(`${frame.width} px: ${fault}: ${part.outerHTML.slice(0, 160)}`);
  for (const fold of page.querySelectorAll("details")) fold.open = true;
  if (page.documentElement.scrollWidth > width) say("the page overflows", page.body);
  for (const part of page.querySelectorAll("body *:not(details *, svg *)"))
    if ((part.getBoundingClientRect().right > width + 1 && !part.closest("table")) ||
        (getComputedStyle(part).overflowX != "visible" && part.scrollWidth > part.clientWidth + 1))
      say("cropped", part);
  for (const link of page.querySelectorAll("[href^='#']"))
    if (!page.getElementById(link.getAttribute("href").slice(1))) say("dead link", link);
  for (const image of page.images) if (!image.naturalWidth) say("broken image", image);
  for (const image of page.querySelectorAll("svg image")) {
    const copy = document.body.appendChild(new Image());
    copy.onerror = () => console.error("broken image " + image.id);
    copy.src = image.getAttribute("href");
  }
  return found;
}
onload = () => {
  const frames = [...document.querySelectorAll("iframe")], found = frames.flatMap(faults);
  frames.forEach(frame => frame.remove());
  document.title = JSON.stringify(found);
};
</script>
"""


def faults_of(page: Path) -> list[str]:
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    source = html.escape(page.read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{width}" height="800" srcdoc="{source}"></iframe>' for width in WIDTHS)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        framed = Path(folder, "framed.html")
        framed.write_text(f'<!DOCTYPE html><meta charset="utf-8">{_INSPECTOR}{frames}', encoding="utf-8")
        options = [f"--user-data-dir={folder}/profile", "--hide-scrollbars", "--enable-logging=stderr"]
        run = subprocess.run(
            [chromium, *FLAGS, *options, "--virtual-time-budget=2000", "--dump-dom", framed.as_uri()],
            capture_output=True,
            encoding="utf-8",
            timeout=180,
            check=True,
        )
    found = re.search("<title>(.*?)</title>", run.stdout, re.DOTALL)
    assert found, f"the page was not inspected: {run.stderr[-2000:]}"
    console = [line[:300] for line in run.stderr.splitlines() if ":CONSOLE" in line]
    return json.loads(html.unescape(found[1])) + console
