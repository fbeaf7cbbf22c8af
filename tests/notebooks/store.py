"""Runs the notebooks at full length, and stores each with its outputs as a page of the manual.

python -m tests.notebooks.store [NAME...]
"""

import base64
import hashlib
import html
import io
import re
import sys
import time

import jupytext
from PIL import Image

from tests.helpers import ROOT
from tests.notebooks.kernel import kernel_for

NAMES = sorted(path.stem for path in ROOT.glob("notebooks/*.py"))
PAGES = ROOT / "docs/notebooks"
OUTPUT = re.compile(r'(?s)<div class="output">\n.*?\n</div><!-- output -->\n\n')


def read(name):
    return jupytext.read(ROOT / f"notebooks/{name}.py")


def execute(name):
    """Return the notebook with its outputs, and the folder in which it ran."""
    notebook = read(name)
    with kernel_for(notebook, coalesce_streams=True) as (client, folder):
        for index, cell in enumerate(notebook.cells):
            client.execute_cell(cell, index)
    return notebook, folder


def page(name, notebook):
    """Return the Markdown of a notebook and any outputs that it has, and its figures by name."""
    source = "\n".join(cell.source for cell in notebook.cells)
    checksum = hashlib.sha256(source.encode()).hexdigest()[:16]
    blocks, figures = [], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source.replace("](../docs/", "](../"))
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            if content := output_html(output, name, figures):
                blocks.append(f'<div class="output">\n{content}\n</div><!-- output -->')
    blocks.append(
        f"This page is `notebooks/{name}.py`. [Open it in Jupyter](index.md) to change it."
    )
    blocks.append(f"<!-- `make notebooks` wrote this page, from a source with hash {checksum}. -->")
    return "\n\n".join(blocks) + "\n", figures


def output_html(output, name, figures):
    """Return an output as HTML, or None for a progress bar. A figure is added to `figures`."""
    if output.output_type == "stream":
        return f'<pre class="{output.name}">{html.escape(output.text.rstrip(), quote=False)}</pre>'
    if "image/png" in output.data:
        file = f"{name}-{len(figures) + 1}.png"
        figures[file] = with_a_palette(base64.b64decode(output.data["image/png"]))
        return f'<img alt="The figure that this cell draws" src="{file}">'
    if "<progress" in output.data["text/html"]:
        return None
    # The manual has a style sheet of its own.
    return re.sub(r"(?s)<style>.*?</style>|\n(?=\n)", "", output.data["text/html"]).strip()


def with_a_palette(png):
    """Return a figure in 256 colours, which take a third of the bytes."""
    smaller = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256).save(smaller, "png", optimize=True)
    return smaller.getvalue()


def store(name, notebook, folder):
    text, figures = page(name, notebook)
    for old in PAGES.glob(f"{name}-*.png"):
        old.unlink()
    (PAGES / f"{name}.md").write_text(text.replace(f"{folder}/", ""), "utf-8")
    for file, png in figures.items():
        (PAGES / file).write_bytes(png)


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        start = time.monotonic()
        store(name, *execute(name))
        print(f"{name}: {time.monotonic() - start:.0f} s")
    print("Read each page: its last paragraphs must still be true of its numbers.")
