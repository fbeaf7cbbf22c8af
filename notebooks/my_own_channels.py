# %% [markdown]
# # My own sites and ray-traced channels
#
# **Does a standard channel model predict the error rate that ray tracing gives for my street?**
#
# We need two files, and make small samples of both here. To use your own, give their paths in the
# scenario below. The first is a [table of sites](../docs/site-files.md): six access points (APs) on
# the lamp posts of a street that is 200 m long and 20 m wide. Degrees would do in place of metres.

# %%
from pathlib import Path

import numpy as np

import cellfree

folder = Path("runs/street")
folder.mkdir(parents=True, exist_ok=True)
sites = np.array([[40 * n, 9 * (-1) ** n, 10] for n in range(6)], float)
np.savetxt(folder / "sites.csv", sites, "%g", ",", header="x_m,y_m,height_m", comments="")

# %% [markdown]
# The second file has [the paths](../docs/channel-files.md#ray-traced-paths) from 500 possible
# positions of a user to each antenna: their coefficients `a` and their delays `tau`. Sionna RT's
# `paths.cir()` can be saved as it is. In its place, we trace four rays: the direct one, and one off
# each wall and off the ground. A reflected ray seems to come from the user's mirror image.

# %%
LIGHT_M_PER_S, CARRIER_HZ = 299_792_458, 3.5e9
wavelength = LIGHT_M_PER_S / CARRIER_HZ

users = np.random.default_rng(0).uniform([0, -9, 1.5], [200, 9, 1.5], (500, 3))
mirrors = np.array([[1, 1, 1], [1, -1, 1], [1, -1, 1], [1, 1, -1]])
offsets = np.array([[0, 0, 0], [0, 20, 0], [0, -20, 0], [0, 0, 0]])
images = users[:, None] * mirrors + offsets  # [users, paths, 3]
reflection = np.array([1, -0.5, -0.5, -0.5])

antennas = sites[:, None] + [[0, 0, 0], [0, wavelength / 2, 0]]  # [APs, antennas, 3]
length = np.linalg.norm(antennas[:, :, None, None] - images, axis=-1)
a = reflection * wavelength / (4 * np.pi * length) * np.exp(-2j * np.pi * length / wavelength)
np.savez(folder / "paths.npz", a=a, tau=length / LIGHT_M_PER_S, carrier_hz=CARRIER_HZ)
print("APs, antennas, users, paths:", a.shape)

# %% [markdown]
# Both runs have the same sites, receivers and powers, and 8 users with uncoded QPSK. In the first,
# each frame draws its users from the file's positions. In the second, it draws them between the
# sites, and takes their channels from the street canyon model of 3GPP TR 38.901.

# %%
street = {
    "frames": 2000,
    "aps": {"file": folder / "sites.csv", "antennas": 2},
    "users": {"count": 8},
    "frame": {"pilots": 8},
    "sweep": {"users.power_dbm": [-25, -20, -15, -10]},
    "receiver": ["small-cell", "centralized-lmmse"],
}
paths = {"file": folder / "paths.npz", "draw_users": True}
traced = cellfree.run(street | {"name": "traced", "channel": paths}, engine="local")
model = {"path_loss": "umi", "carrier_ghz": CARRIER_HZ / 1e9}
modelled = cellfree.run(street | {"name": "model", "channel": model}, engine="local")

# %% [markdown]
# Before you trust a number, check that the files were read as you meant:

# %%
print("\n".join(traced.summary))

# %% [markdown]
# `compare` puts the runs side by side, and warns of each key in which they differ. `small-cell`
# detects each user at its strongest AP alone, and `centralized-lmmse` uses all antennas.

# %%
both = cellfree.compare(traced, modelled)
both

# %%
both.plot(x="users.power_dbm", y="ser")

# %% [markdown]
# ## The answer

# %%
for row in both.rows:
    if row.point["users.power_dbm"] == -10:
        low, high = row.ser_interval
        print(f"At -10 dBm, {row.label} has an SER of {row.ser:.2%} ({low:.2%} to {high:.2%}).")

# %% [markdown]
# Not for the receiver that cooperates. With `centralized-lmmse`, the model predicts many times the
# errors of the traced street, and needs about 5 dB more power for an SER of 5%. `small-cell` is
# limited by interference, and has nearly the same SER in both.
#
# This does not say which of the two is right. Our sample street is empty, so every link has a line
# of sight, while the model blocks most distant links. The model is also stretched to users within
# 10 m of an AP, as the run warned. The traced intervals hold for the file's 500 positions.
#
# The same file serves a [5G slot](../docs/nr.md), where the delays shape the channel in frequency.
