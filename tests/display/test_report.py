"""The report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import ROOT, call

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-sync"]
FLAGS += ["--disable-quic", "--disable-component-update", "--user-data-dir=profile", "--allow-file-access-from-files"]
FLAGS += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
#: A page around the report, which has no script of its own.
PROBE = """<iframe src="report.html" width="WIDTH" height="800" onload="
  const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  const found = {
    firstPicture: all('img')[0].getBoundingClientRect().top,
    tablesInView: all('table').filter((each) => each.checkVisibility()).length,
    deadLinks: all('a').filter((each) => !page.getElementById(each.hash.slice(1))).length,
    brokenImages: all('img').filter((each) => !each.naturalWidth || !each.alt).length,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    sections: all('h2').map((each) => each.textContent),
  };
  all('details').forEach((each) => each.open = true);
  found.overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  document.body.textContent = JSON.stringify(found);
"></iframe>"""


def browser(*words):
    return subprocess.run([CHROMIUM, *FLAGS, *words], capture_output=True, text=True, timeout=200, check=True).stdout


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_report_at_desktop_and_phone_widths_and_in_print():
    studies = ("fw-table1", "wwx-table6", "wwx-table7", "ahn-ranks")
    call("report", *(ROOT / "results" / name for name in studies), "-j1")
    for width in (1280, 375):
        (probe := Path("probe.html").absolute()).write_text(PROBE.replace("WIDTH", str(width)))
        found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", browser("--dump-dom", probe.as_uri()))[1]))
        assert found.pop("sections")[:2] == ["Fang and Wang (2015)", "Wang, Weiergraeber and Xiao (2023)"]
        assert 0 < found.pop("firstPicture") < 250 and not any(found.values()), found
    browser("--print-to-pdf=report.pdf", Path("report.html").absolute().as_uri())
    assert len(re.findall(rb"/Type /Page\b", Path("report.pdf").read_bytes())) > 4


def test_no_figure_overwrites_another(here):
    from matplotlib.figure import Figure

    from hdmc.display.markup import image, saving_figures

    with saving_figures((here / "figures", "png")) as saved:
        for name in ("a b", "a/b", "A_b", "plain"):
            image(Figure((1, 1)), name, "", saved)
    names = [path.name.casefold() for path in (here / "figures").iterdir()]
    assert len(set(names)) == 4 and "plain.png" in names
