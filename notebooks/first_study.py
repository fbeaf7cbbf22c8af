# %% [markdown]
# # A first study
#
# **How many errors do access points (APs) save by cooperating, and how many fronthaul bits does
# that cost?**
#
# A scenario describes the network. It is a dictionary here, and can also be a TOML file.
# [Every key](../docs/scenarios.md) has a default. In each frame, the users stand at new places, and
# send pilots and uncoded QPSK symbols. The sweep repeats the study at three transmit powers.

# %%
import cellfree

scenario = {
    "frames": 2000,  # at each point of the sweep
    "aps": {"layout": "grid", "count": 16, "spacing_m": 133, "antennas": 2},
    "users": {"count": 8},
    "frame": {"pilots": 6, "data": 10},  # so some users share a pilot
    "sweep": {"users.power_dbm": [0, 5, 10]},
}

# %% [markdown]
# We compare four [receivers](../docs/receivers.md). A [codec](../docs/codecs.md) is the format of
# the numbers on the fronthaul: `bfp6` is block floating point with 6 bits for each real number.
# `plan` checks the study and says what it will need, but simulates nothing.

# %%
receivers = [
    "small-cell",  # no cooperation: each user's strongest AP detects it alone
    "lsfd:codec=bfp6",  # each AP detects, and the central unit (CPU) adds up their estimates
    "centralized-lmmse:codec=bfp6",  # the APs forward their samples, and the CPU detects
    "centralized-ep:codec=bfp6",  # the same, but the CPU also learns the channel from the data
]
cellfree.plan(scenario, receivers=receivers, engine="local")

# %% [markdown]
# `run` gives all receivers the same frames. The `local` engine needs no Ray, and gives the same
# numbers as the default engine, which has a process for each AP. If you stop a run, it tells you
# where the results so far are.

# %%
results = cellfree.run(scenario, receivers=receivers, engine="local")
results

# %% [markdown]
# SER is the symbol error rate, and NMSE the error of the channel estimate. The fronthaul bits are
# counted on every link that they cross. [Results](../docs/results.md) defines all columns.

# %%
results.plot(x="users.power_dbm", y="ser")

# %% [markdown]
# To rank two receivers, use the difference of their error rates. They had the same frames, so its
# interval can tell them apart even where their own intervals overlap.

# %%
results.differences_against("centralized-lmmse")

# %% [markdown]
# ## The answer

# %%
for row in results.rows:
    if row.point["users.power_dbm"] == 10:
        low, high = row.ser_interval
        print(
            f"At 10 dBm, {row.receiver} has an SER of {row.ser:.2%} ({low:.2%} to {high:.2%}),"
            f" for {row.fronthaul_bits:,.0f} bits per frame."
        )

# %% [markdown]
# Each step of cooperation saves errors, at all three powers, and a larger share at a higher power.
# At 10 dBm, a CPU that has the samples makes about a sixth of the errors of small cells.
# Expectation propagation (EP) divides those by about four, on the same bits, with more computing.
#
# Small cells cost no bits, but their decisions stay at the APs. `lsfd` costs the most here, since
# an AP has more users to report on than it has antennas. Other decentralized receivers need far
# fewer bits, so this study does not tell [whether to centralize](../docs/should-i-centralize.md).
