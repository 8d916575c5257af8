"""Put pieces, as they come, into the arrays or the file of a result."""

from cafetal.ensembles.batches import BatchResult
from cafetal.ensembles.cells import PartialAggregate
from cafetal.ensembles.notable import Notable, merged
from cafetal.ensembles.plan import Plan
from cafetal.io.netcdf import Arrays, write_range
from cafetal.studies.population import Values


class Assembly:
    def __init__(self, plan: Plan, result: Arrays) -> None:
        self.plan, self.result = plan, result
        #: For each cell that is under way, its tally and the batches counted in it.
        self.open: dict[int, tuple[PartialAggregate, set[int]]] = {}
        self.closed: set[int] = set()
        #: The software and processor behind each of the pieces.
        self.machines: set[str] = set()
        self.notable: Notable = {}

    @property
    def computed_with(self) -> str:
        return "; ".join(sorted(self.machines))

    def add(self, piece: BatchResult) -> Values:
        """Gives the variables of the cell that this piece completes, if it does."""
        plan = self.plan
        self.machines.add(piece.computed_with)
        self.notable = merged(self.notable, piece.notable)
        cell = plan.cell_of(piece.batch)
        self._write(plan.span(piece.batch)[0], piece.members)
        self._write(cell, piece.cells)
        if piece.tally is None or cell in self.closed:
            return {}
        if cell not in self.open:
            self.open[cell] = PartialAggregate.empty(plan.reduction), set()
        tally, counted = self.open[cell]
        if piece.batch not in counted:  # a batch may be redone for its members' values alone
            tally.merge(piece.tally)
            counted.add(piece.batch)
        if len(counted) < len(plan.batches_of(cell)):
            return {}
        reduced = tally.finished(plan.reduction)
        self._write(cell, reduced)
        self.closed.add(cell)
        del self.open[cell]
        return reduced

    def _write(self, start: int, arrays: Values) -> None:
        for name, values in arrays.items():
            write_range(self.result[name], start, values)
