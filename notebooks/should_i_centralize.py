# %% [markdown]
# # Should I centralize my network?
#
# **At an equal error rate, which takes fewer fronthaul bits: to forward the samples to a central
# unit (CPU), or to process them at the access points (APs)?**
#
# One receiver of each kind cannot answer that, since any receiver can be made cheaper by making it
# worse. So the preset `crossover` has 25 receivers and codecs, from coarse to fine on both sides.
# We keep those, and describe our own network: one value fixes a key, and a list sweeps it.

# %%
import cellfree

network = {
    "aps.count": 16,
    "aps.antennas": [2, 8],
    "users.count": 8,
    "users.power_dbm": 0,
    "frame.data": 20,  # uncoded QPSK symbols of each user, after one pilot for each user
    "fronthaul.topology": ["grid", "chain"],
    "fronthaul.packets": "ecpri",  # headers count too
    "fronthaul.deliver_to": "cpu",  # both sides must bring their decisions there
}
results = cellfree.run("crossover", set=network, frames=160, engine="local")

# %% [markdown]
# Each receiver is a point in the plane of bits and errors. Here are those that mostly need the
# fewest bits, in one of our four cases. `gram-ep@cpu` is centralized, and `lean-ep` is not.

# %%
figure = results.plot(
    x="wire_bits",
    y="ser",
    receivers=["gram-ep@cpu", "lean-ep"],
    where={"aps.antennas": 2, "fronthaul.topology": "grid"},
)
figure.set_size_inches(11, 5)
figure

# %% [markdown]
# `crossover` sets a target at each point: 1.25 times the lowest symbol error rate (SER) of any
# receiver. Each side pays for its cheapest receiver that reaches the target, or shares the frames
# between two. The ratio is the centralized side's bits over the decentralized side's.

# %%
cases = results.crossover(margin=1.25)
cases

# %% [markdown]
# In the map, `C 2.0` says that the centralized side needs half the bits of the other, and `D 2.0`
# says the reverse. Brackets mean that the interval leaves the winner open.
# [The method](../docs/should-i-centralize.md#the-method) explains the other marks.

# %%
results.plot_crossover(margin=1.25)

# %% [markdown]
# ## The answer

# %%
loads = {"wire_bits": "all links", "busiest_link_wire_bits": "busiest link"}
for case in cases:
    antennas, topology = case.point["aps.antennas"], case.point["fronthaul.topology"]
    answer = case.winner
    if case.factor_interval:
        low, high = case.factor_interval
        answer += f", with the ratio {case.factor:.2f} ({low:.2f} to {high:.2f})"
    print(f"{antennas} antennas, {topology}, {loads[case.load]}: {answer}")

# %% [markdown]
# It depends on the antennas, and on which load you pay for. Samples cost bits for each antenna, and
# the messages of `lean-ep` for each user.
#
# - **On all links together,** centralize with 2 antennas per AP, though on the chain the lead is
#   small. With 8 antennas, decentralize on the chain. On the grid, that side seems ahead too, but
#   the interval includes 1: raise `frames` to settle it.
# - **On the busiest link,** decentralizing wins all four cases, since samples pile up near the CPU.
#
# These are the best receivers that we have, and no bounds. Computing and latency are left out.
# [The manual](../docs/should-i-centralize.md) has 64 cases, and what else might move them.
