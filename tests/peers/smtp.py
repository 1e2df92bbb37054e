"""A mail server with TLS from the start, for the user ada: smtp.py JOURNAL CERTIFICATE KEY."""

import asyncio
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult


class Journal:
    async def handle_DATA(self, _server, _session, envelope):
        with open(sys.argv[1], "a") as journal:
            entry = {"to": envelope.rcpt_tos, "mail": envelope.content.decode()}
            journal.write(json.dumps(entry) + "\n")
        return "250 OK"


def authenticate(_server, _session, _envelope, _mechanism, given):
    return AuthResult(success=(given.login, given.password) == (b"ada", b"p@ss"), handled=False)


def session():
    return SMTP(
        Journal(),
        hostname="mail",
        authenticator=authenticate,
        auth_required=True,
        auth_require_tls=False,
    )


async def main():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*sys.argv[2:])
    server = await asyncio.get_running_loop().create_server(session, "127.0.0.1", 0, ssl=context)
    print(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
    await asyncio.to_thread(sys.stdin.read)


asyncio.run(main())
