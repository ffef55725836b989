"""Twenty visitors at once on the sample, over loopback: python -m benchmarks.visitors

Each speaks Streamlit's own protocol, since twenty browsers would measure the browsers.
"""

import asyncio
import time

import numpy as np
import psutil
from streamlit.proto.Alert_pb2 import Alert
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.asyncio.client import ClientConnection, connect

from pages.parts.shell import PAGES
from riskcore import Scenario, Shock
from riskcore.scenarios.links import scenario_link
from tests.dashboard import serve

VISITORS = 20


async def view(socket: ClientConnection, page: str, query: str) -> float:
    request = BackMsg()
    start = time.perf_counter()
    drawn = 0
    request.rerun_script.page_name = page
    request.rerun_script.query_string = query
    await socket.send(request.SerializeToString())
    while True:
        message = ForwardMsg.FromString(await socket.recv(decode=False))
        element = message.delta.new_element
        if (
            element.HasField("exception")
            or element.alert.format == Alert.ERROR
            or message.HasField("page_not_found")
        ):
            raise SystemExit(f"{page} failed: {message}")
        drawn += element.HasField("markdown")
        if message.HasField("script_finished") and drawn:
            return time.perf_counter() - start


async def visit(address: str, fall: float) -> list[float]:
    """Every page in turn, with a scenario of the visitor's own."""
    own = scenario_link(Scenario("Own", shocks=(Shock.parse(f"house_price_index=-{fall}%"),)))
    url = address.replace("http", "ws") + "/_stcore/stream"
    async with connect(
        url, max_size=None, ping_interval=None, open_timeout=120, proxy=None
    ) as socket:
        return [
            await view(socket, title.replace(" ", "_").replace("Overview", ""), f"scenario={own}")
            for title in PAGES
        ]


async def crowd(address: str, first: int) -> list[list[float]]:
    return await asyncio.gather(*(visit(address, first + n) for n in range(VISITORS)))


def main() -> None:
    with serve() as address:
        server = psutil.Process().children()[0]
        for name, first in (("just launched", 1), ("warm", 1 + VISITORS)):
            times = np.array(asyncio.run(crowd(address, first)))
            middle, slow = np.quantile(times, [0.5, 0.95])
            print(
                f"{VISITORS} visitors, {name}: median {middle:.1f} s a page, 95% within "
                f"{slow:.1f} s; {server.memory_info().rss / 1e9:.2f} GB; no errors"
            )
            medians = zip(PAGES, np.median(times, axis=0), strict=True)
            print("  " + ", ".join(f"{page} {wait:.1f}" for page, wait in medians), flush=True)


if __name__ == "__main__":
    main()
