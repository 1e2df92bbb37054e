"""Takes the official Python SDK from a bare 401 to a call, a refresh and a revocation: URL."""

import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import urljoin

import anyio
import httpx2
from mcp import Client
from mcp.client.oauth import BrowserAuth

CONSENT = Path(__file__).parent.parent / "browser" / "consent.mjs"


async def main(endpoint: str) -> None:
    browsers: list[subprocess.Popen] = []
    issued: list[dict] = []
    asked_again = anyio.Event()

    async def open_url(url: str) -> None:
        if browsers:
            asked_again.set()
        else:
            browsers.append(subprocess.Popen([os.environ["NARTHEX_TEST_NODE"], CONSENT, url]))

    async def keep_tokens(response: httpx2.Response) -> None:
        if response.url.path == "/oauth/token" and response.is_success:
            await response.aread()
            issued.append(response.json())

    def http_client() -> httpx2.AsyncClient:
        return httpx2.AsyncClient(event_hooks={"response": [keep_tokens]})

    auth = BrowserAuth("Python SDK", open_url=open_url, http_client_factory=http_client)
    with anyio.fail_after(120):
        async with Client(endpoint, auth=auth) as client, http_client() as http:
            assert "first" in await echo(client, "first")
            before = issued[-1]
            await anyio.sleep(before["expires_in"] + 0.1)
            assert "second" in await echo(client, "second")
            assert issued[-1]["refresh_token"] != before["refresh_token"]

            revocation = {"token": issued[-1]["access_token"]}
            revoked = await http.post(urljoin(endpoint, "/oauth/revoke"), data=revocation)
            assert revoked.status_code == 200
            async with anyio.create_task_group() as calls:
                calls.start_soon(echo, client, "third")
                await asked_again.wait()
                calls.cancel_scope.cancel()
    assert browsers[0].wait() == 0
    print("ok")


async def echo(client: Client, text: str) -> str:
    return (await client.call_tool("f__echo", {"text": text})).content[0].text


if __name__ == "__main__":
    anyio.run(main, sys.argv[1])
