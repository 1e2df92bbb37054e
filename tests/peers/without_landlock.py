"""Runs COMMAND ARGS... as on a kernel without Landlock, and prints all that it writes."""

import ctypes
import struct
import subprocess
import sys

LANDLOCK_CREATE_RULESET, ENOSYS = 444, 38
PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, MODE_FILTER = 22, 38, 2
PROGRAM = [
    (0x20, 0, 0, 0),  # load the call's number
    (0x15, 0, 1, LANDLOCK_CREATE_RULESET),
    (0x06, 0, 0, 0x00050000 | ENOSYS),
    (0x06, 0, 0, 0x7FFF0000),  # allow
]

code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in PROGRAM))
header = struct.pack("HP", len(PROGRAM), ctypes.addressof(code))
prctl = ctypes.CDLL(None).prctl
assert prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
assert prctl(PR_SET_SECCOMP, MODE_FILTER, header, 0, 0) == 0
subprocess.run(sys.argv[1:], stderr=subprocess.STDOUT, check=False)
