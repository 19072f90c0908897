"""The report in Chromium, which must be on the PATH."""

import shutil

import pytest
from helpers import eb, mixed
from playwright.sync_api import sync_playwright

import dprob_mcmc as dp

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
LONG = "concentration_of_nitrogen_dioxide_at_the_nearest_monitoring_station_in_ppb"
CANDIDATES = {"<b>plain</b>": "b", "full": f"{LONG} + b + f", "curved": f"{LONG} + poly(b, 2)"}

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")


def test_the_page_fits_a_desk_and_a_phone_and_fetches_nothing(tmp_path):
    data = mixed().rename(columns={"a": LONG})
    dp.report(eb("y ~ .", data, candidates=CANDIDATES), tmp_path / "report.html")
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=CHROMIUM).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        for width, height in ((1280, 800), (360, 740)):
            page.set_viewport_size({"width": width, "height": height})
            page.goto((tmp_path / "report.html").as_uri())
            verdict = page.locator(".verdict")
            box = verdict.bounding_box()
            assert box["y"] + box["height"] < height
            assert verdict.locator("p").last.inner_text().startswith("Finding: ")
            assert "has not been tested" not in verdict.inner_text()
            assert sorted(page.locator("summary").all_inner_texts()) == sorted(CANDIDATES)
            for closed in page.locator("details").all()[1:]:
                assert not closed.locator("img").is_visible()
                closed.locator("summary").click()
                assert closed.locator("img").is_visible()
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            # Every picture has loaded, and is large enough for its text to be read.
            scales = page.evaluate("[...document.images].map(i => i.width / i.naturalWidth)")
            assert min(scales) > 0.6
    assert all(url.startswith(("file:", "data:")) for url in requests)
