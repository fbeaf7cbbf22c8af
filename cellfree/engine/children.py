"""Starts processes that run one of our functions."""

import json
import subprocess
import sys
from collections.abc import Callable
from typing import Any

_START = (  # a receiver's module must be the one that the parent found
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from {0.__module__} import {0.__name__} as serve; serve(*sys.argv[2:])"
)


def start(serve: Callable[..., None], *arguments: str, **streams: Any) -> "subprocess.Popen[bytes]":
    """Ctrl-C does not reach the child. It should end when its standard input, a pipe, does."""
    command = [sys.executable, "-c", _START.format(serve), json.dumps(sys.path), *arguments]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, **streams)
