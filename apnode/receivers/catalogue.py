"""The names of the receivers that run at the APs.

To add a receiver, write its class in a file in this folder, and give it a line here. A module is
imported only when a study names one of its receivers.
"""

RECEIVERS = {
    "decentralized-ep": "apnode.receivers.decentralized_ep:DecentralizedEP",
    "lean-ep": "apnode.receivers.lean_ep:LeanEP",
    "gram-ep": "apnode.receivers.gram_ep:GramEP",
    "on-demand": "apnode.receivers.on_demand:OnDemand",
    "vl-ep": "apnode.receivers.gram_ep:VLEP",
    "small-cell": "apnode.receivers.small_cell:SmallCell",
    "stripe-lmmse": "apnode.receivers.stripe_lmmse:StripeLMMSE",
    "pd-feedforward": "apnode.receivers.baselines.feedforward:PDFeedforward",
    "fd-feedforward": "apnode.receivers.baselines.feedforward:FDFeedforward",
    "admm": "apnode.receivers.baselines.admm:ADMM",
    "cg": "apnode.receivers.baselines.cg:CG",
    "distributed-ep": "apnode.receivers.baselines.distributed_ep:DistributedEP",
    "consensus-lmmse": "apnode.receivers.baselines.consensus_lmmse:ConsensusLMMSE",
    "genie-ep": "apnode.receivers.genie_aided:GenieEP",
    "genie-mmse": "apnode.receivers.genie_aided:GenieMMSE",
    "vb": "apnode.receivers.single_site.variational:VB",
    "soft-mmse": "apnode.receivers.single_site.variational:SoftMMSE",
    "big-amp": "apnode.receivers.single_site.variational:BiGAMP",
    "kalman-ep": "apnode.receivers.single_site.kalman:KalmanEP",
    "kf-m": "apnode.receivers.single_site.kalman:KFM",
    "ks-m": "apnode.receivers.single_site.kalman:KSM",
    "kf-tm": "apnode.receivers.single_site.kalman:KFTM",
    "ks-tm": "apnode.receivers.single_site.kalman:KSTM",
    "sb-em": "apnode.receivers.single_site.kalman:SBEM",
    "r-als": "apnode.receivers.single_site.kalman:RALS",
    "ep-qa-l": "apnode.receivers.single_site.ep_qa:EpQaL",
    "ep-qa": "apnode.receivers.single_site.ep_qa:EpQa",
    "bp-ga": "apnode.receivers.single_site.ep_qa:BpGa",
    "bp-mf": "apnode.receivers.single_site.ep_qa:BpMf",
    "bp-mf-m": "apnode.receivers.single_site.ep_qa:BpMfM",
    "mfb": "apnode.receivers.single_site.ep_qa:Mfb",
    "bp-mf-ep": "apnode.receivers.single_site.bp_mf:BpMfEp",
    "bp-mf-exact": "apnode.receivers.single_site.bp_mf:BpMfExact",
    "bp-mf-extrinsic": "apnode.receivers.single_site.bp_mf:BpMfExtrinsic",
    "bp-mf-original": "apnode.receivers.single_site.bp_mf:BpMfOriginal",
    "jmap": "apnode.receivers.single_site.bp_mf:Jmap",
}
