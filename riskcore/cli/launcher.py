"""Starting the dashboard."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from riskcore.cli.data_options import DataOptions
from riskcore.cli.hosting import check_access
from riskcore.hosting import LOOPBACK, WORKING_DAY, Access
from riskcore.messages import RiskcoreError
from riskcore.opening import AHEAD_VARIABLE
from riskcore.resources import APP, SERVER

_FIRST_PORT = 8501


def app(
    data: DataOptions,
    port: Annotated[
        int | None, Option(min=1, max=65535, help="The first free one from 8501.")
    ] = None,
    host: Annotated[str, Option(help="The address to listen on.")] = LOOPBACK[0],
    open_workshop: Annotated[
        bool, Option("--open-workshop", help="Serve other machines with no login.")
    ] = False,
    login: Annotated[
        Path | None, Option(metavar="FILE", help="OpenID Connect settings, in TOML.")
    ] = None,
    allow: Annotated[
        list[str] | None, Option(metavar="ADDRESS|@DOMAIN", help="Who may log in; repeatable.")
    ] = None,
    login_hours: Annotated[float, Option(help="How long a login lasts.")] = WORKING_DAY,
    browser: Annotated[bool, Option(help="Open a browser.")] = True,
    work_ahead: Annotated[
        bool, Option(help="Prepare the likely next pages in the background.")
    ] = True,
) -> None:
    """Open the dashboard."""
    access = Access(allow or [], open_workshop, login_hours)
    check_access(access, host, login)
    access.export()
    for path in [*(data.files or ()), *(data.macro or ())]:
        path.stat()
    if data != DataOptions():
        data.choices()
    # The shipped config says most of this too, but a user's own config must not undo it.
    settings = [
        f"--server.address={host}",
        f"--server.port={_free_port(host, port)}",
        f"--browser.serverAddress={'localhost' if host in ('0.0.0.0', '::', '::1') else host}",
        "--browser.gatherUsageStats=false",
        "--server.showEmailPrompt=false",
    ]
    if not browser:
        settings.append("--server.headless=true")
    if login:
        settings.append(f"--secrets.files={login.resolve()}")
    elif host in LOOPBACK:
        settings += [f"--server.allowedHosts={name}" for name in LOOPBACK]
    data.opening.export()
    os.environ[AHEAD_VARIABLE] = "1" if work_ahead else ""
    command = [sys.executable, "-P", str(SERVER), "run", str(APP), *settings]
    if os.name == "posix":
        os.execv(sys.executable, command)
    sys.exit(subprocess.call(command))


def _free_port(host: str, wanted: int | None) -> int:
    reason = ""
    for port in [wanted] if wanted else range(_FIRST_PORT, _FIRST_PORT + 100):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            socket.create_server((host, port), family=family).close()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        else:
            return port
    raise RiskcoreError(
        f"Cannot listen on {host}, port {port}: {reason}. Try another --port or --host."
    )
