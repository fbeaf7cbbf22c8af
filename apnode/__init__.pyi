from .algorithms.ep.local import LocalEP
from .algorithms.evidence import EvidenceFormat
from .algorithms.local_step import LocalStep
from .algorithms.turbo import TurboDetector
from .protocols.consensus import Flood, Sweep
from .protocols.evidence_coder import EvidenceCoder
from .protocols.forwarding import gather_from_aps, receive_from_cpu, scatter_to_aps, send_to_cpu
from .protocols.information_coder import InformationCoder
from .protocols.items import noise_of_items, pack_items, unpack_items
from .protocols.turbo_round import run_turbo_round
from .receivers.baselines.admm import ADMM
from .receivers.baselines.cg import CG
from .receivers.baselines.consensus_lmmse import ConsensusLMMSE
from .receivers.baselines.distributed_ep import DistributedEP
from .receivers.baselines.feedforward import FDFeedforward, PDFeedforward
from .receivers.decentralized_ep import DecentralizedEP
from .receivers.ep_base import AnyAirEP, EPReceiver
from .receivers.genie_aided import GenieEP, GenieMMSE
from .receivers.gram_ep import VLEP, GramEP
from .receivers.lean_ep import LeanEP
from .receivers.on_demand import OnDemand
from .receivers.single_site.bp_mf import BpMfEp, BpMfExact, BpMfExtrinsic, BpMfOriginal, Jmap
from .receivers.single_site.ep_qa import BpGa, BpMf, BpMfM, EpQa, EpQaL, Mfb
from .receivers.single_site.kalman import KFM, KFTM, KSM, KSTM, RALS, SBEM, KalmanEP
from .receivers.single_site.variational import VB, BiGAMP, SoftMMSE
from .receivers.small_cell import SmallCell
from .receivers.stripe_lmmse import StripeLMMSE

__all__ = [
    "ADMM",
    "CG",
    "KFM",
    "KFTM",
    "KSM",
    "KSTM",
    "RALS",
    "SBEM",
    "VB",
    "VLEP",
    "AnyAirEP",
    "BiGAMP",
    "BpGa",
    "BpMf",
    "BpMfEp",
    "BpMfExact",
    "BpMfExtrinsic",
    "BpMfM",
    "BpMfOriginal",
    "ConsensusLMMSE",
    "DecentralizedEP",
    "DistributedEP",
    "EPReceiver",
    "EpQa",
    "EpQaL",
    "EvidenceCoder",
    "EvidenceFormat",
    "FDFeedforward",
    "Flood",
    "GenieEP",
    "GenieMMSE",
    "GramEP",
    "InformationCoder",
    "Jmap",
    "KalmanEP",
    "LeanEP",
    "LocalEP",
    "LocalStep",
    "Mfb",
    "OnDemand",
    "PDFeedforward",
    "SmallCell",
    "SoftMMSE",
    "StripeLMMSE",
    "Sweep",
    "TurboDetector",
    "gather_from_aps",
    "noise_of_items",
    "pack_items",
    "receive_from_cpu",
    "run_turbo_round",
    "scatter_to_aps",
    "send_to_cpu",
    "unpack_items",
]
