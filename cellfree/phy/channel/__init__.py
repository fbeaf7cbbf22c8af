"""Channel models: path loss, and a channel's spread in space, in delay and in time.

On symbol t and subcarrier n of a frame's grid, the channel from user k to the antennas of one AP is

    h_k(t, n) = √β_k · R_k^(1/2) · g_k(t, n),   g_k(t, n) = Σ_l √p_l c_kl(t) exp(-j 2π τ_l n)

Its parts are chosen independently of each other:

- β_k is the large-scale gain: path loss and shadowing (`propagation.py`, `tr38901.py`).
- R_k is the antennas' correlation matrix, or the spread in space (`correlation.py`,
  `elevation.py`). `scattering.py` holds these matrices for a batch of frames.
- The taps' delays τ_l and powers p_l are the spread in delay (`delay.py`).
- The law by which the Gaussian c_kl(t) changes is the spread in time (`doppler.py`).
- A line of sight takes a share of the gain from R_k^(1/2) g_k, in Rician fading, or all of it, in
  AWGN (`line_of_sight.py`).

`Selective` is this g in general. Three special cases keep a channel in a smaller form, which the
papers' receivers work on, and a scenario gets one of them wherever it suffices:

    Class       File           Grid             In delay          In time          Last axis
    Fading      fading.py      one subcarrier   one tap           constant         none
    Aging       fading.py      one subcarrier   one tap           autoregression   slots
    Multipath   multipath.py   OFDM             a sample apart    constant         taps
    Selective   selective.py   OFDM or NR       any               any              slots

All answer the questions that `Fading` defines: the correlation in time and in frequency, and the
channel by slot. An algorithm asks those, and not for the class.

A file may take the place of these parts (`recording.py`), also with ray-traced paths (`paths.py`,
`traced.py`).

`small_scale.py` puts the parts together. `base.py` has what every model declares, and `models.py`
has the table of the models and picks a scenario's models from it.

How to add a channel model
--------------------------

A new power delay profile needs only a `DelayProfile`, and a new law in time only a class like
`Jakes`. `Selective.from_keys` chooses both. Any other model takes these steps:

1. Write a frozen dataclass in a new file of this folder.

   - For antenna correlation, subclass `Correlation` and write `matrices`. If the matrices depend
     on angles, also set `angles`, and write `draw_angles` and `steering`. See `LocalScattering`.
   - For fading that holds for a frame, subclass `Fading` and write `draw`.
     Subclass `BySlot` instead for a channel with a coefficient for each slot of a grid, and write
     `time_correlation` and `frequency_correlation` too.

2. List the scenario keys that the model reads in `keys`, and build the model from their values
   in `from_keys`. The run then warns if a user sets such a key while the model is not in use.
3. Add the class to `MODELS` in `models.py`. A scenario selects it with `channel.model = "NAME"`.
   A fading model should instead name a key of its own in `switch`, so that it combines with any
   correlation model. The model is then in use whenever that key is not None.
4. In `cellfree/scenario/schema/channel.py`, add any new keys to `Channel`, and add NAME to the
   choices of `model` unless the model has a `switch`. Describe the keys in docs/scenarios.md.

For example, this is Nakagami-m fading, whose power follows a gamma distribution. Its key in the
schema is `nakagami_m: float | None = Field(None, ge=0.5)`.

    @dataclass(frozen=True)
    class Nakagami(Fading):
        switch = "channel.nakagami_m"
        keys = ("channel.nakagami_m",)
        m: float

        @classmethod
        def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> "Nakagami":
            return cls(values["channel.nakagami_m"])

        def draw(self, streams: Streams, name: str, antennas: int, users: int) -> Complex:
            quantile = streams.uniform(f"power {name}", antennas, users)
            power = scipy.special.gammaincinv(self.m, quantile) / self.m
            phase = 2 * np.pi * streams.uniform(f"phase {name}", antennas, users)
            return np.sqrt(power) * np.exp(1j * phase)

What a model must keep to
-------------------------

- Fading has unit mean power, and a correlation matrix has ones on its diagonal. Otherwise the
  gains that receivers are told, and the stated SNR, are wrong.
- All random numbers come from `streams`, under a name that contains the `name` passed in. The
  APs then fade independently, and a frame is the same in any batch and on any engine.
- The formulas for spectral efficiency hold for block Rayleigh fading only, which a model
  declares with `Fading.is_block_rayleigh`. That property is false with a line of sight, and for
  every subclass of `Fading`, so a new model gets no spectral efficiency unless it overrides the
  property. A correlation model declares nothing, since its channel stays Gaussian and the formulas
  use its matrices.

Limits
------

- A scenario has one fading model. Two that are switched on together are refused, unless one lists
  the other in `replaces`.
- All links have the same spread in delay and in time, and all taps the same R_k.
- `Fading.draw` is not told the users' directions, and R_k^(1/2) multiplies all that it returns.
- The fading model has one share of the line of sight, even where each link has its own.
- The built-in receivers take any channel for Gaussian, with the stated gains and correlation.
"""
