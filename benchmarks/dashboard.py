"""The dashboard against an empty Streamlit app, in Chromium: python -m benchmarks.dashboard"""

import time

from benchmarks.browser import chromium, empty_app, round_trip
from tests.dashboard import PATIENCE, serve, settle

_REST_SECONDS = 30  # for the work in the background to end


def main() -> None:
    launches = []
    trips = []
    with chromium() as browser:
        for app, first, sliders in ((empty_app, "h1", ""), (serve, ".js-plotly-plot", "Scenarios")):
            page = browser.new_page()
            start = time.perf_counter()
            with app() as address:
                page.goto(address)
                page.locator(first).first.wait_for(timeout=PATIENCE)
                launches.append(time.perf_counter() - start)
                settle(page)
                page.wait_for_timeout(1000 * _REST_SECONDS * bool(sliders))
                page.goto(f"{address}/{sliders}")
                trips.append(round_trip(page))
    results = {
        "Launch to first chart": launches,
        "A slider's figures": [trips[0][1], trips[1][0]],
        "A slider's redraw": [trips[0][1], trips[1][1]],
    }
    for work, (peer, ours) in results.items():
        print(
            f"{work}: {ours:.2f} s; empty Streamlit app: {peer:.2f} s; {ours / peer:.1f} "
            "times as long"
        )


if __name__ == "__main__":
    main()
