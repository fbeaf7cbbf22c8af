"""The names of the receivers that decide at the CPU.

To add a receiver, write its class in a file in this folder, and give it a line here. A module is
imported only when a study names one of its receivers.
"""

RECEIVERS = {
    "local-mmse": "cpu.large_scale:LocalMMSE",
    "lsfd": "cpu.large_scale:LSFD",
    "fusion-ep": "cpu.fusion_ep:FusionEP",
    "centralized-ep": "cpu.centralized_ep:CentralizedEP",
    "centralized-lmmse": "cpu.centralized_lmmse:CentralizedLMMSE",
    "hybrid-lmmse": "cpu.hybrid_lmmse:HybridLMMSE",
    "perfect-csi": "cpu.centralized_lmmse:PerfectCSI",
}

# The class that makes NAME@cpu of any receiver NAME.
PLACES = {"@cpu": "cpu.twin:Twin"}
