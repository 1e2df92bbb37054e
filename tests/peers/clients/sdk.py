"""Drives the reference servers behind one endpoint with the official Python SDK, in either era."""

import argparse
import os
import re
import uuid
from pathlib import Path

import anyio
import mcp_types as types
from mcp import Client, StdioServerParameters
from mcp.client.oauth import BearerAuth

DEADLINE_SECONDS = 90
DOCUMENT = "demo://resource/static/document/architecture.md"
TEMPLATE = "demo://resource/dynamic/text/{resourceId}"


async def main(args: argparse.Namespace) -> None:
    served = args.dir.resolve()
    with anyio.fail_after(DEADLINE_SECONDS):
        async with connect(args, served) as client:
            expected = "2026-07-28" if args.era == "modern" else "2025-"
            assert client.protocol_version.startswith(expected), client.protocol_version
            await check_tools(client)
            await check_questions(client, served)
            await check_prompts(client)
            await check_resources(client)
            await check_files(client, served)
    print("ok")


def parse_args() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--era", choices=["legacy", "modern"], default="legacy")
    parser.add_argument("--dir", type=Path, required=True)
    parser.add_argument("--url")
    parser.add_argument("command", nargs="*")
    args = parser.parse_args()
    if bool(args.url) == bool(args.command):
        parser.error("give either --url URL or -- COMMAND ARGS...")
    return args


def connect(args: argparse.Namespace, served: Path) -> Client:
    async def elicit(_context, _params) -> types.ElicitResult:
        return types.ElicitResult(action="accept", content={"name": "Ada Lovelace"})

    async def sample(_context, params) -> types.CreateMessageResult:
        content = types.TextContent(text=f"sampled: {params.messages[0].content.text}")
        return types.CreateMessageResult(role="assistant", model="driver", content=content)

    # The root is DIR itself, since the filesystem server would swap its directories for it.
    async def list_roots(_context) -> types.ListRootsResult:
        return types.ListRootsResult(roots=[types.Root(uri=served.as_uri(), name="driver-root")])

    token = os.environ.get("TOKEN")
    server = args.url or StdioServerParameters(
        command=args.command[0], args=args.command[1:], env=dict(os.environ)
    )
    return Client(
        server,
        auth=BearerAuth(token) if args.url and token else None,
        # "auto" rather than a pinned version, so that the endpoint has to pass the SDK's own probe.
        mode="auto" if args.era == "modern" else "legacy",
        client_info=types.Implementation(name="sdk-python-driver", version="1.0.0"),
        elicitation_callback=elicit,
        sampling_callback=sample,
        list_roots_callback=list_roots,
    )


async def check_tools(client: Client) -> None:
    names = [tool.name for tool in (await client.list_tools()).tools]
    assert_has(names, "everything__echo")
    assert_has(names, "files__read_text_file")

    echo = await call(client, "everything__echo", message='héllo "世界"')
    assert_has(text_of(echo), 'Echo: héllo "世界"')

    weather = await call(client, "everything__get-structured-content", location="New York")
    expected = {"temperature": 33, "conditions": "Cloudy", "humidity": 82}
    assert weather.structured_content == expected, weather

    steps = []

    async def on_progress(progress, total, _message) -> None:
        steps.append((progress, total))

    result = await client.call_tool(
        "everything__trigger-long-running-operation",
        {"duration": 0.6, "steps": 3},
        progress_callback=on_progress,
    )
    assert not result.is_error, result
    # The last notification races with the result.
    assert steps[:2] == [(1, 3), (2, 3)], steps


async def check_questions(client: Client, served: Path) -> None:
    form = await call(client, "everything__trigger-elicitation-request")
    assert_has(text_of(form), "Name: Ada Lovelace")

    sampled = await call(client, "everything__trigger-sampling-request", prompt="marco")
    assert re.search("sampled: .*marco", text_of(sampled)), sampled

    assert_has(text_of(await call(client, "everything__get-roots-list")), served.as_uri())


async def check_prompts(client: Client) -> None:
    name = "everything__completable-prompt"
    assert_has([prompt.name for prompt in (await client.list_prompts()).prompts], name)

    prompt = await client.get_prompt(name, {"department": "Sales", "name": "Eve"})
    assert re.search("Eve.*Sales", prompt.messages[0].content.text), prompt

    completed = await client.complete(
        types.PromptReference(name=name), {"name": "name", "value": "E"}, {"department": "Sales"}
    )
    assert completed.completion.values == ["Eve"], completed


async def check_resources(client: Client) -> None:
    assert_has([resource.uri for resource in (await client.list_resources()).resources], DOCUMENT)
    assert_has((await client.read_resource(DOCUMENT)).contents[0].text, "Architecture")

    templates = (await client.list_resource_templates()).resource_templates
    assert_has([template.uri_template for template in templates], TEMPLATE)

    uri = TEMPLATE.format(resourceId=7)
    content = (await client.read_resource(uri)).contents[0]
    assert content.uri == uri, content
    assert_has(content.text, "Resource 7")

    completed = await client.complete(
        types.ResourceTemplateReference(uri=TEMPLATE), {"name": "resourceId", "value": "7"}
    )
    assert completed.completion.values == ["7"], completed


async def check_files(client: Client, served: Path) -> None:
    path = served / f"{uuid.uuid4()}.txt"
    content = "first line\nsecond line"
    await call(client, "files__write_file", path=str(path), content=content)
    assert path.read_text() == content
    assert_has(text_of(await call(client, "files__read_text_file", path=str(path))), content)

    # This file exists and is readable, so only the server's boundary can refuse it.
    outside = await client.call_tool("files__read_text_file", {"path": __file__})
    assert outside.is_error, outside
    assert_has(text_of(outside), "Access denied")


async def call(client: Client, name: str, **arguments: str) -> types.CallToolResult:
    result = await client.call_tool(name, arguments)
    assert not result.is_error, f"{name} failed: {result}"
    return result


def text_of(result: types.CallToolResult) -> str:
    return "\n".join(block.text for block in result.content if block.type == "text")


def assert_has(whole: str | list[str], part: str) -> None:
    assert part in whole, f"{part} is not in {whole!r}"


if __name__ == "__main__":
    anyio.run(main, parse_args())
