#!/usr/bin/env python3
"""Open the pages of `profile` and `workload` in headless Chromium, light and dark, and check what they draw.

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
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

WORKLOADS = Path(__file__).resolve().parent.parent / "workloads"
WIDTHS = [360, 480, 700, 860, 870, 1200, 1400]
SMALLEST_LABEL = 11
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


# The size on the screen of the smallest text, whatever a drawing is scaled by.
MEASURE_TEXT = """
    const texts = [...document.querySelectorAll("header *, main *")].filter((element) =>
        element.checkVisibility() && element.tagName !== "title" &&
        [...element.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim()));
    const size = (element) => parseFloat(getComputedStyle(element).fontSize) * (element.getScreenCTM?.().d ?? 1);
    return Math.min(...texts.map(size));
"""
# What sticks out of its card, or is a label that sticks out of its chart. A row that cuts its own text is no fault.
FIND_OVERFLOW = """
    const sticksOut = (element) => {
        const [own, frame] = [element, element.closest(".chart, section")].map((each) => each.getBoundingClientRect());
        return own.width > 0 && (own.left < frame.left - 1 || own.right > frame.right + 1);
    };
    const found = [...document.querySelectorAll("section *:not(.node *)")].filter(sticksOut);
    return found.map((element) => element.textContent.slice(0, 30) || element.tagName).slice(0, 3);
"""
EDGES_ARE_CLEAR = """
    return [...document.querySelectorAll(".graph")].every((graph) => [...graph.querySelectorAll(".edge")].every(
        (edge) => edge.getBoundingClientRect().right <= graph.querySelector(".node").getBoundingClientRect().left));
"""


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


@dataclass
class View:
    """The page that the browser shows."""

    browser: webdriver.Chrome

    def show(self, page: Path, scheme: str, width: int) -> None:
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        self.resize(width, 900)
        self.browser.get(page.as_uri())

    def resize(self, width: int, height: int) -> None:
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def count(self, selector: str) -> int:
        return len(self.browser.find_elements(By.CSS_SELECTOR, selector))

    def text(self, selector: str) -> str:
        return self.browser.find_element(By.CSS_SELECTOR, selector).text

    def style(self, selector: str, name: str) -> str:
        return self.browser.find_element(By.CSS_SELECTOR, selector).value_of_css_property(name)

    def run(self, script: str) -> Any:
        return self.browser.execute_script(script)

    def follow_by_keyboard(self, selector: str) -> str:
        """Presses Enter on a link that Tab can reach, and gives the text of what then has the focus."""
        link = self.browser.find_element(By.CSS_SELECTOR, selector)
        self.browser.execute_script("if (arguments[0].tabIndex >= 0) arguments[0].focus()", link)
        webdriver.ActionChains(self.browser).send_keys(Keys.ENTER).perform()
        return str(self.run("return document.activeElement.closest('#source tr')?.textContent ?? ''"))


Checks = dict[str, bool]


def brightness(colour: str) -> float:
    return sum(float(part) for part in colour[colour.index("(") + 1 : -1].split(",")[:3]) / (3 * 255)


def check_layout(view: View, scheme: str) -> Checks:
    page, ink = brightness(view.style("body", "background-color")), brightness(view.style("body", "color"))
    smallest, overflow = view.run(MEASURE_TEXT), view.run(FIND_OVERFLOW)
    return {
        f"the smallest label, of {smallest} px, can be read": smallest >= SMALLEST_LABEL,
        f"nothing overflows: {overflow}": not overflow,
        "the page does not scroll sideways": view.run("return document.documentElement.scrollWidth <= innerWidth"),
        "every number is one": not view.run(
            "return /NaN|Infinity|undefined/.test(document.querySelector('main').innerHTML)"
        ),
        "the colours follow the scheme": (page < ink) == (scheme == "dark") and abs(page - ink) > 0.6,
    }


def check_any_page(view: View) -> Checks:
    return {
        "nothing else is loaded": view.run("return performance.getEntriesByType('resource').length") == 0,
        "the file's name stays text": view.text("h1") == str(HOSTILE_PATH) and str(HOSTILE_PATH) in view.browser.title,
        "no markup comes from the user's text": view.count("b, img") == 0,
    }


def check_verdict(view: View, profile: Any) -> Checks:
    verdict = profile["zipped"]["verdict"]
    opening = {"zipped": ("Zipped is",), "unzipped": ("Unzipped is",), None: ("Neither", "The machine was too busy")}
    return {
        "the verdict comes first": view.run("return document.querySelector('section').id") == "verdict",
        "it is that of the JSON": all(text.replace("`", "") in view.text("#verdict") for text in verdict["text"]),
        "it names the faster mode": view.text(".headline").startswith(opening[verdict["faster"]]),
        "the source stays text": HOSTILE_LINE in view.text("#source"),
    }


def check_profile(view: View, profile: Any) -> Checks:
    nodes = sum(len({entry["node"] for entry in mode["nodes"]}) for mode in profile.values())
    slowest = profile["zipped"]["lines"][0]["source"].rpartition(":")[2]
    dashes = [view.style(f"#forecast .chart .curve.{mode}:not(.uncapped)", "stroke-dasharray") for mode in profile]
    return check_verdict(view, profile) | {
        "the verdict has the forecast": all(words in view.text("#verdict") for words in ["on 8 cores", "on 64"]),
        "the sizes and the machine are shown": all(words in view.text("header") for words in ["n = ", "cache"]),
        "the words are explained": all(word in view.text("#glossary") for word in ["Zipped", "tape", "Span"]),
        "the slowest line leads to its source": view.follow_by_keyboard("#lines a").startswith(slowest),
        "a bar leads to its source": view.follow_by_keyboard("#timelines .bar") != "",
        "a bar carries its line": view.run("return /line \\d/.test(document.querySelector('#timelines').innerText)"),
        "the loops have their plans": "pulled back early, in lanes" in view.text("#loops"),
        "both timelines have a row for each thread": view.text("#timelines").count("thread ") == 4,
        "primal and tangent differ in colour": view.style(".bar .primal", "fill")
        != view.style(".bar .tangent", "fill"),
        "equal curves would not hide each other": dashes[0] != dashes[1],
        "the forecast has values and real runs": (view.count(".value"), view.count("#forecast .chart circle"))
        == (2, 2),
        "the graphs have every node, and a critical path": view.count(".node") == nodes
        and view.count(".edge.critical") > 0,
        "no edge passes behind a node": view.run(EDGES_ARE_CLEAR),
    }


def check_empty_profile(view: View, profile: Any) -> Checks:
    return check_verdict(view, profile) | {"nothing is drawn of a run with no node": view.count(".chart") == 0}


def check_workload(view: View, workload: Any) -> Checks:
    return {
        "the verdict says that the theorems hold": view.text(".headline").startswith("Every theorem holds"),
        "each row is there": all(row["name"] in view.text("#rows") for row in workload["theorems"]),
        "each bound is drawn against what ran": view.count(".bound .chart .curve") == 2 * view.count(".bound") == 8,
        "the room is explained": "partial" in view.text("main"),
    }


@dataclass
class Case:
    name: str
    text: str
    command: str
    check: Callable[[View, Any], Checks]

    def write_page(self, binary: Path, folder: Path) -> Any:
        """Writes page.html into the folder, and gives the command's JSON."""
        (folder / HOSTILE_PATH).parent.mkdir(exist_ok=True)
        (folder / HOSTILE_PATH).write_text(f"{HOSTILE_LINE}\n{self.text}", encoding="utf-8")
        flags = ["--random", "1", "--threads", "2", "--html", "page.html", "--json"]
        line = [str(binary), *self.command.split(), str(HOSTILE_PATH), *flags]
        return json.loads(subprocess.run(line, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def cases() -> list[Case]:
    log_sum = (WORKLOADS / "log_sum.zg").read_text(encoding="utf-8")
    return [
        Case("profile", log_sum, "profile --set p=20 --set n=20000", check_profile),
        Case("empty", "fn main(x: real) -> real { x }", "profile", check_empty_profile),
        Case("workload", log_sum, "workload --set p=8 --set n=256", check_workload),
    ]


def report(title: str, view: View, checks: Checks) -> bool:
    errors = [entry["message"] for entry in view.browser.get_log("browser") if entry["level"] == "SEVERE"]
    problems = errors + [f"not so: {name}" for name, holds in checks.items() if not holds]
    print(f"{title}: {'; '.join(problems) or 'ok'}")
    return not problems


def test(case: Case, binary: Path, folder: Path, view: View, screenshots: Path | None) -> bool:
    figures, page = case.write_page(binary, folder), folder / "page.html"
    view.show(page, "light", 1200)
    passed = report(case.name, view, check_any_page(view) | case.check(view, figures))
    for scheme in ["light", "dark"]:
        view.show(page, scheme, WIDTHS[-1])
        for width in WIDTHS:
            view.resize(width, 900)
            passed &= report(f"{case.name}, {scheme}, {width} pixels wide", view, check_layout(view, scheme))
            if screenshots:
                view.resize(width, view.run("return document.documentElement.scrollHeight"))
                view.browser.save_screenshot(screenshots / f"{case.name}-{scheme}-{width}.png")
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binary", type=Path)
    parser.add_argument("--screenshots", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if arguments.screenshots:
        arguments.screenshots.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name, open_browser(Path(name)) as browser:
        binary, view = arguments.binary.resolve(), View(browser)
        results = [test(case, binary, Path(name), view, arguments.screenshots) for case in cases()]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
