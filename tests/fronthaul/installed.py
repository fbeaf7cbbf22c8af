"""Makes a package look installed, for tests of entry points."""


def install(folder, monkeypatch, name, source, entry_points):
    """Write the module `name` and its metadata into `folder`, and put that on the path."""
    metadata = folder / f"{name}-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(entry_points)
    (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
