"""How a device is best fed. Nothing here changes a result, beyond rounding."""

from typing import NamedTuple

import jax

from jaxlife.runtime.threads import core_count

_CPU_ELEMENTS = 2**15
# A search holds some hundreds of float64 arrays as long as its rows, for its two derivatives.
_BYTES_FOR_AN_ELEMENT = 2048
_IN_FLIGHT = 3
# For an accelerator that does not tell its memory.
_ASSUMED_BYTES = 2**32


class Feeding(NamedTuple):
    """The choices for a list of like devices."""

    #: How many rows, over all its data sets, a chunk holds.
    elements: int
    #: How many chunks are under way at once.
    in_flight: int
    #: Whether a sampler's chains are one vectorised call, and not a thread each.
    vectorised: bool


def feeding(devices: list[jax.Device] | None = None) -> Feeding:
    """A CPU wants chunks within its cache, one for each core.

    An accelerator wants them as large as its memory allows, with the next ones already queued
    while one is fetched.
    """
    devices = devices or default_devices()[:1]
    if not is_accelerator(devices[0]):
        return Feeding(_CPU_ELEMENTS, max(len(devices), core_count()), False)
    room = min(map(_memory, devices)) // (_IN_FLIGHT * _BYTES_FOR_AN_ELEMENT)
    return Feeding(max(room, _CPU_ELEMENTS), _IN_FLIGHT * len(devices), True)


def is_accelerator(device: jax.Device) -> bool:
    return bool(device.platform != "cpu")


def default_devices() -> list[jax.Device]:
    """The device that ``jax.default_device`` names, or else all."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def _memory(device: jax.Device) -> int:
    """All that JAX may use, not what is free now, so that every run compiles the same kernel."""
    return int((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES))
