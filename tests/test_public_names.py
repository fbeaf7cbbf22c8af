"""Each public name exists, is documented, and has an example that runs."""

import doctest
import functools
import importlib
import inspect
import json
import pkgutil
import re

import griffe
import pytest

import apnode
import cpu
from cellfree.receiver import registry
from tests.helpers import ROOT

PACKAGES = ["cellfree", "apnode", "cpu"]
PACKAGES += [f"cellfree.{name}" for name in ("arrays", "dsp", "phy", "simd", "testing")]
NAMES = [(each, name) for each in PACKAGES for name in importlib.import_module(each).__all__]


@functools.cache
def source():
    """Python keeps no docstring for a constant or an alias, so read them as the manual does."""
    loader = griffe.GriffeLoader(search_paths=[ROOT])
    for package in ("cellfree", "apnode", "cpu"):
        loader.load(package)
    return loader.modules_collection


@pytest.mark.parametrize(("package", "name"), NAMES)
def test_a_public_name_has_an_example(package, name):
    value = getattr(importlib.import_module(package), name)
    text = source()[f"{package}.{name}"].docstring.value
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, None)
    assert example.examples
    is_collected_by_pytest = inspect.isclass(value) or inspect.isfunction(inspect.unwrap(value))
    if not is_collected_by_pytest:
        assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


@pytest.mark.parametrize("package", PACKAGES)
def test_no_module_hides_a_public_name(package):
    """Importing a module cellfree.report would replace the function of that name."""
    module = importlib.import_module(package)
    modules = {each.name for each in pkgutil.iter_modules(getattr(module, "__path__", []))}
    assert not modules & set(module.__all__)


@pytest.mark.parametrize("package", ["cellfree", "cellfree.simd", "apnode", "cpu"])
def test_a_stub_lists_the_names_that_it_imports(package):
    stub = (ROOT / package.replace(".", "/") / "__init__.pyi").read_text("utf-8")
    listed = stub.partition("__all__")[2]
    assert all(f'"{name}"' in listed for name in importlib.import_module(package).__all__)


def test_the_reference_lists_every_name_of_apnode():
    """That page sets the order by hand; the others list their packages' names by themselves."""
    listed = re.findall(r"\w+", (ROOT / "docs/api/apnode.md").read_text("utf-8"))
    assert set(apnode.__all__) <= set(listed)


def test_the_class_of_every_released_receiver_is_public():
    public = {getattr(package, name) for package in (apnode, cpu) for name in package.__all__}
    released = json.loads((ROOT / "tests/released/names_0_1.json").read_text())["options"]
    assert [name for name in released if registry.find(name) not in public] == []
