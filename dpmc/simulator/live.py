"""The simulated plant as equipment for a running controller."""

from collections.abc import Callable

from dpmc.core.signals import Instant, Measurements, Setpoints
from dpmc.simulator.plant import SimulatedPlant


class SimulatedEquipment:
    """Catches the physics up to the controller's clock whenever it is read."""

    def __init__(self, plant: SimulatedPlant, sun_w: Callable[[float], float]) -> None:
        self.plant = plant
        self._sun_w = sun_w
        self._setpoints: Setpoints | None = None
        self._read_mono_s = 0.0

    def read(self, now: Instant) -> Measurements:
        if self._setpoints is not None:
            self.plant.advance(self._setpoints, now.mono_s - self._read_mono_s)
        self._read_mono_s = now.mono_s
        self.plant.available_w = self._sun_w(now.utc_s)
        return self.plant.measure()

    def write(self, setpoints: Setpoints) -> None:
        self._setpoints = setpoints
