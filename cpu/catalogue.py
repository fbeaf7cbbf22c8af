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
    "p-mmse": "cpu.centralized_lmmse:PMMSE",
    "p-rzf": "cpu.central_combining:PRZF",
    "lp-mmse": "cpu.local_combining:LPMMSE",
    "mr": "cpu.maximum_ratio:MR",
    "hybrid-lmmse": "cpu.hybrid_lmmse:HybridLMMSE",
    "perfect-csi": "cpu.centralized_lmmse:PerfectCSI",
}

# The class that makes NAME@cpu of any receiver NAME.
PLACES = {"@cpu": "cpu.twin:Twin"}

# The precoders of the downlink, whose names are apart from those of the receivers.
PRECODERS = {
    "p-mmse": "cpu.precoders.centralized:PMMSEPrecoder",
    "p-rzf": "cpu.precoders.centralized:PRZFPrecoder",
    "lp-mmse": "cpu.precoders.distributed:LPMMSEPrecoder",
    "mr": "cpu.precoders.distributed:MRPrecoder",
}
