# %% [markdown]
# # A 5G slot under a deadline
#
# **The blocks of a 5G slot must be decoded in time. Which receiver loses the fewest?**
#
# In the preset [`nr-16`](../docs/nr.md), 8 users each send a transport block of 16-QAM on 4
# resource blocks, to 16 access points (APs) with 4 antennas. Each link has 10 Gbit/s and 5 µs of
# delay. We give the processors a speed, and set a [deadline](../docs/time.md#deadlines), counted
# from the end of the slot. A block that has not reached the central unit (CPU) by then is lost.
#
# The speed of the CPU matters, so we try two: that of one AP, and that of all 16 together.

# %%
import cellfree

changes = {
    "users.power_dbm": 2,
    "compute.ap_gflops": 500,
    "compute.cpu_gflops": [500, 8000],
    "fronthaul.deadline_us": [100, 500, 2000],
    "fronthaul.deliver_to": "cpu",
}
receivers = [
    # Centralized: the APs forward entropy-coded samples.
    "centralized-lmmse:codec=ecq16",  # one linear pass
    "gram-ep@cpu:feedback=true,codec=ecq16",  # iterates, with the decoder in its loop
    # Decentralized: the APs process their samples.
    "lsfd:codec=bfp6",  # one linear pass at each AP, whose estimates the CPU adds up
    "on-demand",  # the APs decode, and ask for help with the blocks that fail
]
results = cellfree.run("nr-16", receivers=receivers, set=changes, frames=48, engine="local")
results

# %% [markdown]
# The BLER is the share of blocks that are wrong or late. A slot counts as late if the receiver has
# no decisions at all by the deadline. One that iterates is scored on its newest decisions.

# %%
results.plot(x="fronthaul.deadline_us", y="bler")

# %% [markdown]
# ## The answer

# %%
points = {}
for row in results.rows:
    point = row.point["compute.cpu_gflops"], row.point["fronthaul.deadline_us"]
    points.setdefault(point, []).append(row)
for (speed, deadline), rows in points.items():
    print(f"With a CPU of {speed:,} GFLOP/s, by {deadline:,} µs:")
    for side in ("centralized", "decentralized"):
        best = min((row for row in rows if row.side == side), key=lambda row: row.bler)
        low, high = best.bler_interval
        print(f"  {side:13} BLER {best.bler:.3f} ({low:.3f} to {high:.3f}), with {best.receiver}")

# %% [markdown]
# It depends on the deadline and on the CPU.
#
# - **With a fast CPU, centralize.** `gram-ep@cpu` then loses far fewer blocks by 100 and by 500 µs
#   than either decentralized receiver.
# - **With a slow CPU and 100 µs, decentralize.** The CPU is often late, and `lsfd` shares the work
#   among the APs. Even so, it loses about a quarter of the blocks. By 500 µs, `gram-ep@cpu` leads.
# - **With 2 ms, these slots cannot tell the sides apart,** and `on-demand` sends about a seventh of
#   the bits of `gram-ep@cpu`. [Fetching samples](../docs/should-i-centralize.md#on-a-5g-slot) on
#   demand closes most of that gap, but takes longer.
#
# So few slots only show large differences; raise `frames` for small ones. Time is a count of
# operations over the speeds that we chose, and the codecs take none. `on-demand` was tuned for few
# bits, and not for a short latency.
