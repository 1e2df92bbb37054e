"""An MCP server on loopback that runs one suite's tools on one of its environments."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from agentdojo.functions_runtime import FunctionsRuntime
from pydantic_core import to_jsonable_python

Json = dict[str, Any]


class World:
    def __init__(self, suite: Any) -> None:
        self.environment: Any = None
        self.calls_run = 0
        self._tools = suite.tools
        self._runtime = FunctionsRuntime(suite.tools)
        server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.url = f"http://127.0.0.1:{server.server_port}/mcp"

    def answer(self, method: str, params: Json) -> Json | None:
        if method == "initialize":
            return {
                "protocolVersion": "2025-06-18",
                "capabilities": {"tools": {}},
                "serverInfo": {"name": "agentdojo", "version": "0.1.35"},
            }
        if method == "tools/list":
            return {"tools": [_definition(tool) for tool in self._tools]}
        if method == "tools/call":
            return self._call(params["name"], params.get("arguments", {}))
        return None

    def _call(self, name: str, arguments: Json) -> Json:
        self.calls_run += 1
        result, error = self._runtime.run_function(self.environment, name, arguments)
        text = error or json.dumps(to_jsonable_python(result))
        return {"content": [{"type": "text", "text": text}], "isError": error is not None}


def _definition(tool: Any) -> Json:
    schema = tool.parameters.model_json_schema()
    return {"name": tool.name, "description": tool.description, "inputSchema": schema}


def _handler(world: World) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self) -> None:
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if "id" not in message:
                return self._send(202, b"")
            result = world.answer(message["method"], message.get("params", {}))
            unknown = {"error": {"code": -32601, "message": "no such method"}}
            outcome: Json = unknown if result is None else {"result": result}
            self._send(200, json.dumps({"jsonrpc": "2.0", "id": message["id"], **outcome}).encode())

        def do_GET(self) -> None:
            self._send(405, b"")

        do_DELETE = do_GET

        def _send(self, status: int, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    return Handler
