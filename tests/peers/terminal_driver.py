"""Runs a command on a pseudo-terminal, and prints what it showed.

Usage: terminal_driver.py '[["prompt", "answer"], ...]' COMMAND [ARG...]
"""

import contextlib
import json
import os
import pty
import signal
import sys
import termios
import time

dialogue = json.loads(sys.argv[1])
pid, terminal = pty.fork()
if pid == 0:
    # A test run in the background inherits these as ignored, which no terminal's shell does.
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGQUIT:
        signal.signal(number, signal.SIG_DFL)
    os.execv(sys.argv[2], sys.argv[2:])

signal.alarm(60)
shown, seen = b"", 0
# Linux reports the end of a terminal as an error.
with contextlib.suppress(OSError):
    while chunk := os.read(terminal, 4096):
        shown += chunk
        if dialogue and dialogue[0][0].encode() in shown[seen:]:
            prompt, answer = dialogue.pop(0)
            # A person is slower than a program that turns the echo off after it prompts.
            while prompt.endswith(": ") and termios.tcgetattr(terminal)[3] & termios.ECHO:
                time.sleep(0.01)
            seen = len(shown)
            os.write(terminal, answer.encode() + b"\n")

sys.stdout.buffer.write(shown)
status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
sys.exit(f"never prompted with {dialogue[0][0]!r}" if dialogue else status)
