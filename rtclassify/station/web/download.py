"""CSV downloads. They are `rtclassify export` in a process of its own, whose memory and time are its own."""

import asyncio
import contextlib
import os
import re
import sys
from pathlib import Path
from subprocess import DEVNULL, PIPE

from aiohttp import web

TABLES = ("decisions", "bouts", "dives", "alerts", "periods", "slots", "movebank")
CHUNK_BYTES = 1 << 16
STALLED_S = 60
LOWEST_PRIORITY = 19


class Downloads:
    """One at a time."""

    def __init__(self) -> None:
        self.transport: asyncio.Transport | None = None
        """Of the download in progress."""

    async def send(
        self, request: web.Request, state_dir: Path, tag: str, table: str, bounds: dict[str, float]
    ) -> web.StreamResponse:
        if table not in TABLES:
            raise web.HTTPBadRequest(text=f"'table' must be one of {', '.join(TABLES)}.")
        if self.transport is not None:
            raise web.HTTPServiceUnavailable(text="Another download is in progress. Try again when it ends.")
        flags = [f"--tag={tag}", f"--table={table}", *(f"--{name}={time}" for name, time in bounds.items())]
        self.transport = request.transport
        try:
            name = re.sub(r"[^\w-]+", "_", tag, flags=re.ASCII).strip("_-") or "tag"
            return await relay(request, [*flags, str(state_dir.absolute())], f"{name}-{table}.csv")
        finally:
            self.transport = None


async def relay(request: web.Request, arguments: list[str], file_name: str) -> web.StreamResponse:
    command = [sys.executable, "-P", "-m", "rtclassify", "export", *arguments]
    process = await asyncio.create_subprocess_exec(*command, stdin=DEVNULL, stdout=PIPE, stderr=PIPE)
    assert process.stdout is not None and process.stderr is not None
    try:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, LOWEST_PRIORITY)
        chunk = await process.stdout.read(CHUNK_BYTES)
        if not chunk:
            complaint = (await process.stderr.read()).decode(errors="replace")
            raise web.HTTPNotFound(text=complaint.strip().rpartition("\n")[2].removeprefix("Error: "))
        disposition = f'attachment; filename="{file_name}"'
        response = web.StreamResponse(
            headers={"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": disposition}
        )
        await response.prepare(request)
        with contextlib.suppress(TimeoutError, ConnectionError):
            while chunk:
                await asyncio.wait_for(response.write(chunk), STALLED_S)
                chunk = await process.stdout.read(CHUNK_BYTES)
        if (chunk or await process.wait()) and request.transport is not None:
            request.transport.abort()  # Half a table must not look like a whole one.
        return response
    finally:
        if process.returncode is None:
            process.kill()
            await process.communicate()
