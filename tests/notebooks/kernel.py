"""A real Jupyter kernel, which runs this checkout and listens only on sockets in a folder."""

import contextlib
import os
import tempfile
from pathlib import Path

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.helpers import ROOT


@contextlib.contextmanager
def kernel_for(notebook, **options):
    """Yield a client whose kernel has started in an empty folder, and that folder."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        manager = AsyncKernelManager(
            transport="ipc",
            ip=str(folder / "kernel"),
            connection_file=str(folder / "kernel.json"),
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),  # so it is this Python
        )
        client = NotebookClient(notebook, manager, timeout=1800, **options)
        environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder / "ipython")}
        with client.setup_kernel(cwd=name, env=environment, cleanup_kc=True):
            yield client, folder
