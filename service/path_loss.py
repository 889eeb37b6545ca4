"""Whether the power of some CSI fits `gain`, `includes_gain` and the plan.

Path loss that is applied twice, or not at all, gives a valid schedule of an absurd power, which nothing else can catch.
"""

from dataclasses import dataclass

import numpy as np

from service.errors import refusal
from solvers.arrays import ComplexArray, FloatArray

# Fading does not move a whole frame's power by this much, and path loss moves it by far more.
_FAR_DB = 20
# A frame needs no second look if most users' power, on about so many subcarriers, is within this factor of the usual.
_GLANCE_SUBCARRIERS = 8
_NEAR = 10

Ranges = list[tuple[float, float]]


@dataclass(frozen=True, slots=True)
class PlannedGains:
    """What a plan assumed of its users' channels.

    gain: (users,) the scenario's. planned: (users,) the mean power gain of the plan's samples, path loss included.
    usual: without and with `includes_gain`, each user's range of mean |h|² that needs no second look.
    """

    gain: FloatArray
    planned: FloatArray
    usual: tuple[Ranges, Ranges]

    @classmethod
    def of(cls, gain: FloatArray, planned: FloatArray) -> "PlannedGains":
        def usual(held: FloatArray) -> Ranges:
            expected = np.array([planned * held / gain, *([held] if _is_given(gain) else [])])
            return list(
                zip((expected.max(axis=0) / _NEAR).tolist(), (expected.min(axis=0) * _NEAR).tolist(), strict=True)
            )

        return cls(gain, planned, (usual(np.ones_like(gain)), usual(gain)))

    def check_frame(self, channel: ComplexArray, includes_gain: bool | None) -> list[str]:
        """Return warnings, or refuse as `check_path_loss` does. channel: (subcarriers, users, …), C-ordered."""
        if not channel.size or self._is_usual(channel, bool(includes_gain)):
            return []
        power = mean_power(channel)
        if warnings := check_path_loss(power, self.gain, includes_gain, ""):
            return warnings
        off_db = _typical_db(power if includes_gain else power * self.gain, self.planned)
        if abs(off_db) <= _FAR_DB:
            return []
        fix = (
            "Check the CSI's unit, `includes_gain` and each user's `gain`."
            if _is_given(self.gain)
            else "Give each user's `gain`, or the cell's own channels in `selection.csi`: the plan needs them even "
            "when frames hold the path loss."
        )
        return [
            f"The channels are {_about(off_db)} {'weaker' if off_db < 0 else 'stronger'} than those that the plan was "
            f"made for, so its levels and streams may not suit them. {fix}"
        ]

    def _is_usual(self, channel: ComplexArray, includes_gain: bool) -> bool:
        glance = channel.reshape(*channel.shape[:2], -1)[:: max(1, len(channel) // _GLANCE_SUBCARRIERS)]
        parts = glance.view(glance.real.dtype)
        energies = np.einsum("nkm,nkm->k", parts, parts).tolist()
        count = glance.size / len(energies)
        pairs = zip(energies, self.usual[includes_gain], strict=True)
        return 2 * sum([low <= energy / count <= high for energy, (low, high) in pairs]) > len(energies)


def mean_power(channel: ComplexArray) -> FloatArray:
    """Return (users,) the mean |h|² of (subcarriers, users, [receive antennas,] antennas), over the antennas in use."""
    rows = channel if channel.ndim == 4 else channel[:, :, None]
    energy = sum(np.einsum("nkrm,nkrm->kr", part, part, dtype=np.float64) for part in (rows.real, rows.imag))
    in_use = np.maximum(np.count_nonzero(energy, axis=1), 1)
    return np.asarray(np.sum(energy, axis=1) / in_use / (len(rows) * rows.shape[-1]), np.float64)


def check_path_loss(power: FloatArray, gain: FloatArray, includes_gain: bool | None, owner: str) -> list[str]:
    """Refuse CSI of mean `power` (users,) that holds the path loss, unless `includes_gain` says whether it does.

    Return a warning if the flag is given and the CSI seems to belie it. owner: the pointer of the fields' object.
    """
    if not _is_given(gain):
        return []
    prefix = f"{owner[1:]}." if owner else ""
    csi = f"`{prefix}csi`"
    flag = f"`{prefix}includes_gain`"
    over_one_db = _typical_db(power, np.ones_like(power))
    over_gain_db = _typical_db(power, gain)
    if not includes_gain and abs(over_one_db) > _FAR_DB and abs(over_gain_db) < abs(over_one_db):
        seems = (
            f"mean power of {csi} is {_about(over_one_db)} {'below' if over_one_db < 0 else 'above'} 1, so it seems to "
            "hold the path loss already"
        )
        if includes_gain is None:
            fix = "set this to true, or to false if each user's `gain` must be applied on top"
            raise refusal(f"{owner}/includes_gain", f"the {seems}: {fix}")
        return [f"The {seems}, and each user's `gain` applies it again, since {flag} is false."]
    if includes_gain and abs(over_gain_db) > _FAR_DB and abs(over_one_db) < abs(over_gain_db):
        return [
            f"The mean power of {csi} is {_about(over_gain_db)} {'below' if over_gain_db < 0 else 'above'} the users' "
            f"`gain`, so it does not seem to hold the path loss, though {flag} says so. If it does not, leave that out."
        ]
    return []


def _is_given(gain: FloatArray) -> bool:
    return bool((gain != 1).any())


def _typical_db(power: FloatArray, reference: FloatArray) -> float:
    """Return the median ratio in dB over the users who have a channel, so that one in a fade does not count."""
    heard = (power > 0) & (reference > 0)
    return float(10 * np.median(np.log10(power[heard]) - np.log10(reference[heard]))) if heard.any() else 0.0


def _about(decibels: float) -> str:
    """Round to 10 dB, so that every frame of a loop gets the same sentence."""
    return f"about {10 * round(abs(decibels) / 10)} dB"
