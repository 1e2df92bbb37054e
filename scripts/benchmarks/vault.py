"""Benchmarks of `run`, `key rotate` and the proxy: vault.py NARTHEX DOTENV [PART...]."""

import json
import secrets
import statistics
import sys
from pathlib import Path

from bulk_api import bulk_api
from home import NARTHEX, milliseconds, new_home, peak_mib, serving

DOTENV = str(Path(sys.argv[2]).absolute())
RUNS = 40
MAX_RUN_RATIO = 0.2
ROTATED = (10_000, 100_000)
MAX_GROWTH_FOR_A_KEY = 1.5
STREAMED_MIB = (64, 1024)
MAX_MEMORY_GROWTH = 1.25


def run() -> bool:
    with new_home() as server, new_home() as machine, serving(server) as url:
        server.write_env("values.env", range(50))
        server.narthex("secret", "import", "values.env")
        server.narthex("agent", "add", "ci", machine.narthex("agent", "keygen"))
        machine.narthex("login", url)
        server.narthex("project", "add", "shop", "--agent", "ci", "--agent", "local")
        for number in range(50):
            server.narthex("project", "grant", "shop", f"KEY_{number}")
        rows = {
            "dotenv-cli": (server, [DOTENV, "-e", "values.env", "--"]),
            "run, local": (server, [NARTHEX, "run", "--project", "shop", "--"]),
            "run, daemon": (machine, [NARTHEX, "run", "--project", "shop", "--"]),
        }
        for name, (home, line) in rows.items():
            if home.run(*line, "env").stdout.count("KEY_") != 50:
                sys.exit(f"{name} did not deliver 50 variables")
        rounds = [
            [milliseconds(home.run, *line, "true") for home, line in rows.values()]
            for _ in range(RUNS)
        ]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print(f"`true` with 50 secrets, medians of {RUNS} runs in turn")
    for name, median in zip(rows, medians, strict=True):
        print(f"  {name:12} {median:7.1f} ms {median / medians[0]:6.2f}")
    return max(medians[1:]) < MAX_RUN_RATIO * medians[0]


def rotate() -> bool:
    print("key rotate, medians of 3")
    costs, stored = [], 0
    with new_home() as home:
        for count in ROTATED:
            home.write_env("values.env", range(stored, count))
            home.narthex("secret", "import", "values.env")
            stored = count
            median = statistics.median(
                milliseconds(home.narthex, "key", "rotate") for _ in range(3)
            )
            costs.append(median * 1000 / count)
            print(f"  {count:7} secrets {median:7.0f} ms {costs[-1]:6.1f} µs each")
        reports = home.run(NARTHEX, "key", "rotate").stderr.count("Rotating:")
        print(f"  the last showed its progress {reports} times")
    return reports > 0 and costs[-1] < MAX_GROWTH_FOR_A_KEY * costs[0]


def stream() -> bool:
    print("through the proxy, down and up: peak memory")
    peaks, key = [], secrets.token_urlsafe(24)
    with new_home() as home, bulk_api(home.directory, key) as (host, certificate):
        home.env["SSL_CERT_FILE"] = certificate
        home.narthex("secret", "set", "KEY", "--host", host, text=key)
        home.narthex("project", "add", "shop")
        home.narthex("project", "grant", "shop", "KEY")
        server = Path(f"/proc/{json.loads(home.narthex('status', '--json'))['pid']}/status")
        curl = 'curl -sSf -H "Authorization: Bearer $KEY"'
        for size in STREAMED_MIB:
            script = (
                f"{curl} https://{host}/{size} | wc -c;"
                f"head -c {size}M /dev/zero | {curl} -T - https://{host}/;"
                "cat /proc/$(awk '/PPid/ { print $2 }' /proc/$PPID/status)/status"
            )
            down, up, status = home.narthex("run", "-p", "shop", "sh", "-c", script).split("\n", 2)
            if (int(down), int(up)) != (size << 20, size << 20):
                sys.exit(f"of {size} MiB, {down} bytes came down and {up} went up")
            peaks.append((peak_mib(server.read_text()), peak_mib(status)))
            print(f"  {size:5} MiB   server {peaks[-1][0]:5.1f} MiB   run {peaks[-1][1]:5.1f} MiB")
    return all(large < MAX_MEMORY_GROWTH * small for small, large in zip(*peaks, strict=True))


PARTS = {"run": run, "rotate": rotate, "stream": stream}
missed = [name for name in sys.argv[3:] or PARTS if not PARTS[name]()]
sys.exit(f"missed its target: {', '.join(missed)}" if missed else 0)
