"""Runs Sionna in the peers' own Python, on one thread."""

import contextlib
import json
import os
import select
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


class Sionna:
    """`folder` is the environment, and `compile_limit` the seconds to compile each work."""

    def __init__(self, folder, compile_limit=0):
        self._python, self._compile_limit = folder / "bin/python", compile_limit
        self._environment = {"TORCHINDUCTOR_CACHE_DIR": str(folder / "inductor")} | os.environ
        self._environment |= {"OMP_NUM_THREADS": "1", "TORCHINDUCTOR_COMPILE_THREADS": "1"}
        self._environment |= {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**29)}
        probe = [self._python, "-c", "import sionna.phy"]
        if subprocess.run(probe, capture_output=True).returncode:
            raise OSError

    def run(self, inputs, script):
        """Return the seconds and the bits that a script of this folder finds."""
        with tempfile.TemporaryDirectory() as folder:
            given, result = Path(folder, "inputs.npz"), Path(folder, "result.npz")
            np.savez(given, **inputs)
            command = [self._python, HERE / script, given, result]
            subprocess.run(command, check=True, env=self._environment)
            with np.load(result) as found:
                return float(found["seconds"]), found["bits"]

    def ways(self, inputs):
        """Yield each way's name, and a function that returns the seconds and the bits of a run.

        A way that cannot be measured has None for its function, and its name tells why.
        """
        with self._side(inputs) as (choice, run):
            yield f"eager, {choice['form']}, batches of {choice['batch']:,}", run
        if inputs["kind"] in ("bcjr", "turbo"):
            yield "compiled: Sionna exempts this decoder from torch.compile", None
        elif self._compile_limit:
            try:
                with self._side(inputs, choice["pieces"]) as (choice, run):
                    batches = f"batches of {choice['batch']:,}, best of {choice['trials']} trials"
                    yield f"compiled, {choice['form']}, {batches}", run
            except TimeoutError:
                yield f"compiled: did not end within {self._compile_limit:g} s", None
            except ChildProcessError as error:
                yield f"compiled: {error}", None

    @contextlib.contextmanager
    def _side(self, inputs, compiled_pieces=None):
        """Start `sionna_side.py`, and at the end stop its process group, with any compilers."""
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
            given, result = Path(folder, "inputs.npz"), Path(folder, "bits.npy")
            np.savez(given, **inputs)
            command, limit = [self._python, HERE / "sionna_side.py", given, result], None
            if compiled_pieces:
                limit = self._compile_limit
                command += [str(time.time() + limit), str(compiled_pieces)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}

            def answer(seconds=None):
                if not select.select([process.stdout], [], [], seconds)[0]:
                    raise TimeoutError
                if line := process.stdout.readline():
                    return json.loads(line)
                errors.seek(0)
                raise ChildProcessError(f"Sionna failed: {errors.read().strip()[-300:]}")

            def run():
                print(file=process.stdin, flush=True)
                return answer(), np.load(result)

            with subprocess.Popen(
                command, env=self._environment, text=True, start_new_session=True, **pipes
            ) as process:
                try:
                    yield answer(limit), run
                finally:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
