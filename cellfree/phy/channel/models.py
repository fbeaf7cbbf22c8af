"""The table of channel models, and the rules by which a scenario selects from it.

A scenario has at most one model of antenna correlation, one of fading, and one of a line of sight.
Without them, the antennas are independent and the fading is block Rayleigh.
"""

from collections.abc import Sequence
from typing import TypeVar

from cellfree.errors import InputError
from cellfree.phy.channel.base import ChannelModel, Dimensions, KeyValues
from cellfree.phy.channel.correlation import Correlation, Exponential, LocalScattering, Rays3D
from cellfree.phy.channel.delay import TDL_NAMES, tdl_direct_share
from cellfree.phy.channel.elevation import ScatteringWithElevation
from cellfree.phy.channel.fading import Aging, Fading, OnGrid
from cellfree.phy.channel.line_of_sight import Awgn, LineOfSight, Rician, WithLineOfSight
from cellfree.phy.channel.multipath import Multipath
from cellfree.phy.channel.selective import Selective

MODELS: dict[str, type[ChannelModel]] = {
    # Antenna correlation, selected by channel.model = "NAME".
    "rayleigh": Exponential,
    "local-scattering": LocalScattering,
    "3d": Rays3D,
    "elevation": ScatteringWithElevation,  # "local-scattering" with the key in its `switch`
    # Fading, selected by the key that each class names in `switch`.
    "aging": Aging,
    "multipath": Multipath,
    "selective": Selective,
    # A line of sight, selected in either way.
    "awgn": Awgn,
    "rician": Rician,
}

Model = TypeVar("Model", bound=ChannelModel)


def build_correlation(values: KeyValues, dimensions: Dimensions) -> Correlation | None:
    """Build a scenario's model of antenna correlation, or return None for independent antennas.

    Args:
        values: The values of all the scenario's keys.
        dimensions: The sizes of the array and of the frame.
    """
    name = values["channel.model"]
    if values["channel.correlation"] and "channel.correlation" not in MODELS[name].keys:
        has = "no fading to correlate" if MODELS[name] is Awgn else "a correlation of its own"
        cause = f'the model "{name}" has {has}'
        raise InputError(f'channel.correlation needs channel.model = "rayleigh"; {cause}')
    models = [model for model in _in_use(values) if issubclass(model, Correlation)]
    _refuse_several(models, values)
    scattered = _build(models[0], values, dimensions) if models else None
    share = _direct_share(values, dimensions)
    # A single antenna has no direction, so no node needs to be told one.
    return WithLineOfSight(share, scattered) if share and dimensions.antennas > 1 else scattered


def build_fading(values: KeyValues, dimensions: Dimensions) -> Fading:
    """Build a scenario's fading model. The arguments are those of `build_correlation`."""
    models = [model for model in _in_use(values) if issubclass(model, Fading)]
    _refuse_several(models, values)
    if models and issubclass(models[0], OnGrid) and dimensions.grid is None:
        _refuse_on_flat_frame(_selector(models[0], values))
    fading = (_build(models[0], values, dimensions) if models else None) or Fading()
    share = _direct_share(values, dimensions)
    return fading.with_line_of_sight(share) if share else fading


def _refuse_on_flat_frame(key: str) -> None:
    remedy = 'set frame.subcarriers, or frame.waveform = "nr"'
    if key in ("channel.doppler_hz", "users.speed_kmh"):
        raise InputError(
            f"{key} needs the duration of a symbol, and a flat frame has none; give "
            f"channel.doppler, the Doppler shift times that duration, or {remedy}"
        )
    raise InputError(f"{key} is for OFDM frames; remove it, or {remedy}")


def _direct_share(values: KeyValues, dimensions: Dimensions) -> float:
    """Return the share of the gain that arrives on a line of sight, or 0 if there is none.

    A model of the line of sight takes the place of the one in TDL-D or TDL-E.
    """
    models = [model for model in _in_use(values) if issubclass(model, LineOfSight)]
    _refuse_several(models, values)
    line_of_sight = _build(models[0], values, dimensions) if models else None
    profile = values["channel.profile"]
    if isinstance(line_of_sight, Awgn) and profile in TDL_NAMES:
        raise InputError(
            f'channel.profile = "{profile}" has scattered paths, but channel.model = "awgn" has '
            'none; set channel.profile = "flat", or give the line of sight by channel.rician_k_db'
        )
    return line_of_sight.share if line_of_sight else tdl_direct_share(profile)


def fading_keys(values: KeyValues) -> list[str]:
    """Return the keys by which a scenario departs from block Rayleigh fading."""
    models = [model for model in _in_use(values) if not issubclass(model, Correlation)]
    return [_selector(model, values) for model in models]


def _is_selected(name: str, values: KeyValues) -> bool:
    model = MODELS[name]
    if missing := [key for key in model.keys if key not in values]:
        raise LookupError(
            f"{model.__name__} reads {missing[0]}; add that key to scenario/schema/channel.py"
        )
    if model.switch is None:
        return bool(values["channel.model"] == name)
    return model.selected_by(values) is not None


def _in_use(values: KeyValues) -> list[type[ChannelModel]]:
    """Return the selected models. Each takes the place of its parents and its special cases."""
    selected = [model for name, model in MODELS.items() if _is_selected(name, values)]
    replaced = {other for model in selected for other in (*model.__mro__[1:], *model.replaces)}
    return [model for model in selected if model not in replaced]


def _refuse_several(models: Sequence[type[ChannelModel]], values: KeyValues) -> None:
    """Refuse two models of one kind, since using only one would ignore the other in silence."""
    if len(models) > 1:
        both = f"{_selector(models[0], values)} and {_selector(models[1], values)}"
        raise InputError(f"{both} select channel models that cannot be combined; remove one key")


def _selector(model: type[ChannelModel], values: KeyValues) -> str:
    """Return the scenario key that selects a model."""
    return model.selected_by(values) or "channel.model"


def _build(model: type[Model], values: KeyValues, dimensions: Dimensions) -> Model | None:
    # The model sees only the keys that it lists, so it cannot read one without declaring it.
    return model.from_keys({key: values[key] for key in model.keys}, dimensions)
