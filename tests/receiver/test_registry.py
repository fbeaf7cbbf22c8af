import pytest

from apnode.receivers.catalogue import RECEIVERS as AT_THE_APS
from apnode.receivers.lean_ep import LeanEP
from cellfree import InputError
from cellfree.receiver import registry
from cpu.catalogue import RECEIVERS as AT_THE_CPU
from tests.fronthaul.installed import install
from tests.helpers import SMALL, rows

PACKAGE = """
import cellfree

class Silent(cellfree.Receiver):
    async def run(self, node):
        return None

class Quiet(Silent):
    pass

RECEIVERS = {
    "quiet": "my_receivers:Quiet",
    "absent": "no_such_module:Absent",
    "table": "my_receivers:RECEIVERS",
    "lean-ep": "my_receivers:Quiet",
}
"""
ENTRY_POINTS = """
[cellfree.receivers]
silent = my_receivers:Silent
[cellfree.receiver_catalogues]
mine = my_receivers:RECEIVERS
broken = no_such_module:RECEIVERS
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    registry._warn_once.cache_clear()
    install(tmp_path, monkeypatch, "my_receivers", PACKAGE, ENTRY_POINTS)


def test_every_built_in_class_is_found_by_its_name_and_named_by_its_class():
    for name in [*AT_THE_APS, *AT_THE_CPU]:
        assert registry.choose(registry.find(name)).name == name


def test_a_subclass_of_a_built_in_receiver_is_labelled_with_its_own_name():
    class Patient(LeanEP):
        pass

    found = rows([Patient, Patient(iterations=3), LeanEP(iterations=3)], 1, SMALL)
    assert [row.label for row in found] == [
        "Patient",
        "Patient:iterations=3",
        "lean-ep:iterations=3",
    ]


def test_a_package_registers_receivers_singly_or_in_a_catalogue(package, caplog):
    assert {"silent", "quiet", "absent", "gram-ep"} <= set(registry.names())
    assert [registry.find(name).__name__ for name in ("silent", "quiet")] == ["Silent", "Quiet"]
    assert registry.choose(registry.find("quiet")).label == "quiet"
    assert caplog.text.count("cannot read the catalogue of receivers no_such_module") == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "cannot import no_such_module:Absent"),
        ("table", "not a subclass of cellfree.Receiver"),
        ("lean-ep", "two packages register lean-ep"),
        ("quiett", 'did you mean "quiet"'),
    ],
)
def test_a_bad_entry_in_a_catalogue_is_refused_when_it_is_chosen(package, name, message):
    with pytest.raises(InputError, match=message):
        registry.choose(name)
