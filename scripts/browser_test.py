#!/usr/bin/env python3
"""Open a profile's page in headless Chromium, light and dark, and check what it draws.

    browser_test.py BINARY [--screenshots FOLDER]

It needs the Python package selenium, and `chromium` and `chromedriver` on PATH (or in CHROMIUM and CHROMEDRIVER).
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

WORKLOAD = Path(__file__).resolve().parent.parent / "workloads" / "log_sum.zg"
# Through the folder's name, the path holds a closing tag.
HOSTILE_PATH = Path("<") / 'script><b>"&amp;.zg'
HOSTILE_LINE = '# </script><b>" <!-- <img src=x onerror="document.title=1">'
QUIET_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find(program: str) -> str:
    path = os.environ.get(program.upper()) or shutil.which(program)
    if path is None:
        sys.exit(f"{program} is not on PATH; install it, or name it in {program.upper()}")
    return path


def open_browser(folder: Path) -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = find("chromium")
    for flag in [*QUIET_FLAGS, f"--user-data-dir={folder / 'browser'}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses to start as root without it.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options=options, service=Service(find("chromedriver")))


def write_page(binary: Path, folder: Path) -> Any:
    """Writes page.html into the folder, and gives the profile's JSON."""
    (folder / HOSTILE_PATH).parent.mkdir()
    (folder / HOSTILE_PATH).write_text(f"{HOSTILE_LINE}\n{WORKLOAD.read_text(encoding='utf-8')}", encoding="utf-8")
    flags = ["--random", "1", "--set", "p=20", "--set", "n=20000", "--threads", "2", "--html", "page.html", "--json"]
    line = [str(binary), "profile", str(HOSTILE_PATH), *flags]
    return json.loads(subprocess.run(line, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def show(browser: webdriver.Chrome, page: Path, scheme: str, width: int) -> None:
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
    metrics = {"width": width, "height": 1500, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(page.as_uri())


def brightness(colour: str) -> float:
    return sum(float(part) for part in colour[colour.index("(") + 1 : -1].split(",")[:3]) / (3 * 255)


def problems(browser: webdriver.Chrome, profile: Any, scheme: str) -> list[str]:
    def count(selector: str) -> int:
        return len(browser.find_elements(By.CSS_SELECTOR, selector))

    def text(selector: str) -> str:
        return browser.find_element(By.CSS_SELECTOR, selector).text

    def style(selector: str, name: str) -> str:
        return browser.find_element(By.CSS_SELECTOR, selector).value_of_css_property(name)

    def evaluate(expression: str) -> Any:
        return browser.execute_script(f"return {expression}")

    errors = [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    nodes = sum(len({entry["node"] for entry in mode["nodes"]}) for mode in profile.values())
    page, ink = brightness(style("body", "background-color")), brightness(style("body", "color"))
    checks = {
        "nothing else is loaded": evaluate("performance.getEntriesByType('resource').length") == 0,
        "the file's name stays text": text("h1") == str(HOSTILE_PATH) and browser.title.startswith(str(HOSTILE_PATH)),
        "the source stays text": HOSTILE_LINE in text("#source") and count("b, img") == 0,
        "the source has flops": "Mflop" in text("#source"),
        "both timelines have a row for each worker": text("#timelines").count("worker ") == 4,
        "both timelines have slices": count("#timelines svg:has(.slice)") == 2,
        "primal and tangent differ in colour": style(".slice .primal", "fill") != style(".slice .tangent", "fill"),
        "both modes have a tape curve": count("#tape .curve") == 2,
        "scaling has two curves and four real runs": (count("#scaling .curve"), count("#scaling circle")) == (2, 4),
        "scaling is labelled as simulated": "Simulated" in text("#scaling h2"),
        "the graphs have every node": count("#graphs .node") == nodes and count("#graphs .edge") > 0,
        "every coordinate is a number": not evaluate("/NaN|Infinity/.test(document.querySelector('main').innerHTML)"),
        "the page does not scroll sideways": evaluate("document.documentElement.scrollWidth <= innerWidth"),
        "the colours follow the scheme": (page < ink) == (scheme == "dark") and abs(page - ink) > 0.6,
    }
    return errors + [f"not so: {name}" for name, holds in checks.items() if not holds]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binary", type=Path)
    parser.add_argument("--screenshots", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    failed = False
    with tempfile.TemporaryDirectory() as name, open_browser(Path(name)) as browser:
        profile = write_page(arguments.binary.resolve(), Path(name))
        for scheme, width in [("light", 1200), ("dark", 1200), ("light", 400)]:
            show(browser, Path(name) / "page.html", scheme, width)
            found = problems(browser, profile, scheme)
            print(f"{scheme}, {width} pixels wide: {'; '.join(found) or 'ok'}")
            failed |= bool(found)
            if arguments.screenshots:
                arguments.screenshots.mkdir(parents=True, exist_ok=True)
                browser.save_screenshot(arguments.screenshots / f"{scheme}-{width}.png")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
