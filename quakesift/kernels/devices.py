"""The processors that the heavy kernels can run on."""

import logging
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol, get_args

from quakesift.arrays import Array, Ints
from quakesift.errors import InputError
from quakesift.kernels import beam
from quakesift.kernels.bank import Bank
from quakesift.kernels.beam import Steering
from quakesift.kernels.cpu_screen import CpuScreener
from quakesift.kernels.screen import Screener
from quakesift.kernels.threads import available_cores

log = logging.getLogger(__name__)

Choice = Literal["auto", "cpu", "gpu"]

SPECTRA_BYTES = 768 << 20


class Device(Protocol):
    """The beam's methods are the functions of the same names in `beam`. Arrays come and go as NumPy's."""

    is_cpu: ClassVar[bool]

    @property
    def workers(self) -> int: ...

    @property
    def description(self) -> str: ...

    def screener(self, bank: Bank) -> Screener: ...

    def best_node_per_sample(self, features: Array, steering: Steering, count: int) -> tuple[Array, Ints]: ...

    def best_node_in_boxes(
        self, features: Array, steering: Steering, names: Ints, boxes: Ints, count: int
    ) -> tuple[Array, Ints]: ...

    def best_sum_per_node(self, features: Array, steering: Steering, count: int) -> Array: ...

    def sums_above(self, features: Array, steering: Steering, bars: Array) -> Ints: ...


@dataclass(frozen=True)
class Cpu:
    is_cpu: ClassVar[bool] = True
    workers: int
    spectra_bytes: int = SPECTRA_BYTES
    why: str = ""  # it is not a GPU

    @property
    def description(self) -> str:
        return f"the CPU, with {self.workers} thread{'s' * (self.workers > 1)}" + (
            self.why and f" (no GPU: {self.why})"
        )

    def screener(self, bank: Bank) -> Screener:
        return CpuScreener(bank, self.workers, self.spectra_bytes)

    def best_node_per_sample(self, features: Array, steering: Steering, count: int) -> tuple[Array, Ints]:
        return beam.best_node_per_sample(features, steering, count, self.workers)

    def best_node_in_boxes(
        self, features: Array, steering: Steering, names: Ints, boxes: Ints, count: int
    ) -> tuple[Array, Ints]:
        return beam.best_node_in_boxes(features, steering, names, boxes, count)

    def best_sum_per_node(self, features: Array, steering: Steering, count: int) -> Array:
        return beam.best_sum_per_node(features, steering, count, self.workers)

    def sums_above(self, features: Array, steering: Steering, bars: Array) -> Ints:
        return beam.sums_above(features, steering, bars, self.workers)


def open_device(choice: Choice, workers: int | None = None, spectra_bytes: int = SPECTRA_BYTES) -> Device:
    """A GPU is used only once it has agreed with the CPU on a small case."""
    if choice not in get_args(Choice):
        raise ValueError(f'device must be "auto", "cpu" or "gpu", not {choice!r}')
    workers = workers or available_cores()
    if choice == "cpu":
        return Cpu(workers, spectra_bytes)
    from quakesift.gpu.start import NoGpuError, open_gpu

    try:
        return open_gpu(workers)
    except NoGpuError as error:
        if choice == "gpu":
            raise InputError(f'device = "gpu", but {error}; "auto" would use the CPU') from error
        log.log(logging.WARNING if error.is_fault else logging.DEBUG, "using the CPU: %s", error)
        return Cpu(workers, spectra_bytes, str(error))
