"""Simulated readings: what a model's [observe] entries give at a study's saved times."""

import zlib

import numpy as np

from cafetal.compiler.program import Request
from cafetal.errors import InputError
from cafetal.ir.nodes import Node
from cafetal.ir.shapes import size_of
from cafetal.models.declaration import Output
from cafetal.models.observations import ObservationEquation
from cafetal.studies.population import RANDOM_SEED, Population, Values


class Readings:
    def __init__(self, population: Population, output: Output) -> None:
        named, offered = dict.fromkeys((*output.trajectories, *output.envelopes)), population.readings
        self.series = {name: offered[name] for name in named if name in offered}
        for name in (name for name, each in self.series.items() if each.lacks_size):
            raise InputError(f"observe.{name}.size: simulated counts must be out of something. Give it.")
        self._rows: dict[Node, int] = {}

    def left_out_of(self, output: Output) -> Output:
        keys = ("trajectories", "envelopes")
        others = {key: [name for name in getattr(output, key) if name not in self.series] for key in keys}
        return output.model_copy(update=others)

    def add_to(self, request: Request) -> None:
        """Have the kernel save the curves that the readings need."""
        saved = request.saved
        for curve in (read.curve for each in self.series.values() for read in each.reads.values()):
            if curve not in saved:
                saved.append(curve)
            self._rows[curve] = sum(size_of(each.dims) for each in saved[: saved.index(curve)])

    def draw(self, curves: np.ndarray, values: Values) -> Values:
        """(member, time) by name, from a kernel's (row, member, time). NaN where none can be drawn."""
        return {name: self._drawn(name, each, curves, values) for name, each in self.series.items()}

    def _drawn(
        self, name: str, series: ObservationEquation, curves: np.ndarray, values: Values
    ) -> np.ndarray:
        shape = curves.shape[1:]
        earlier = np.maximum(np.arange(shape[1]) - 1, 0)
        moments = series.evaluate(
            {key: values[key][..., None] for key in series.parameter_names},
            lambda curve: curves[self._rows[curve]],
            lambda curve: curves[self._rows[curve]][:, earlier],
        )
        mean, parameter = (np.broadcast_to(each, shape) for each in moments)
        # Each member and series has its own stream, so no reading depends on what is computed beside it.
        keys = np.broadcast_to(values[RANDOM_SEED] * 2**53, shape[:1]).astype(np.uint64).tolist()
        stream, drawn = zlib.crc32(name.encode()) << 64, np.empty(shape)
        for member, key in enumerate(keys):
            random = np.random.default_rng(stream + key)
            drawn[member] = series.family.draw(random, mean[member], parameter[member])
        return drawn
