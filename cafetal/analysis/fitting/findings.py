"""A fit in a few lines of text."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cafetal.analysis.fitting.evaluation import GroupFit
from cafetal.analysis.fitting.options import FitOptions
from cafetal.io import fits
from cafetal.io.tables.cells import first_few

_MOST_CAUTIONS = 5


class Findings(NamedTuple):
    groups: Sequence[GroupFit]
    options: FitOptions
    model_name: str
    errors: str
    rmse_scale: str
    dated: bool
    shared: Collection[str]

    def lines(self) -> Iterator[str]:
        first = self.groups[0]
        if self.shared and first.estimate:
            points = sum(each.sample.seen.sum() for each in self.groups)
            yield f"All {len(self.groups):,} groups: {points} points, {self._score(first)}"
            yield from self._estimates(first, self.shared)
            yield from (f"  {name} = {value:.6g}, fixed" for name, value in first.fixed.items())
            yield from (f"  {caution}" for caution in first.estimate.cautions)
        for group in self.groups:
            yield from self._of_group(group)

    def caution(self) -> str:
        """Each warning once, with the groups that it concerns."""
        concerned: dict[str, list[str]] = {}
        for group in self.groups:
            for text in group.estimate.cautions if group.estimate else ():
                concerned.setdefault(text, []).append(f'"{group.sample.label}"')
        are_apart = self.options.group and not self.shared
        return " ".join(
            f"{self.options.group} {first_few(labels)}: {text}" if are_apart else text
            for text, labels in list(concerned.items())[:_MOST_CAUTIONS]
        )

    def _score(self, group: GroupFit) -> str:
        arrays, errors = group.arrays, "" if self.errors == "normal" else f" ({self.errors} errors)"
        if "aic" in arrays:
            return f"AIC {arrays['aic']:.2f}{errors}"
        return f"log-evidence {arrays['log_evidence']:.2f}, se {arrays['log_evidence_se']:.2f}{errors}"

    def _of_group(self, group: GroupFit) -> Iterator[str]:
        sample, arrays, estimate = group.sample, group.arrays, group.estimate
        title = f"{self.options.group} {sample.label}" if self.options.group else self.model_name
        if estimate is None:
            yield f"{title}: not fitted: {group.failure}"
            return
        origin = fits.moment(sample.origin) if self.dated else f"{sample.origin:g}"
        yield (
            f"{title}: {sample.seen.sum()} points, R2 {arrays['r_squared']:.4f}, "
            f"{'' if self.shared else f'{self._score(group)}, '}RMSE {arrays['rmse']:.4g}{self.rmse_scale}"
            f"{f'; time 0 is {origin}' if sample.origin else ''}"
        )
        yield from self._estimates(group, [name for name in estimate.best if name not in self.shared])
        yield from (
            f"  {name} = {extra.value:.6g}" for name, extra in estimate.extras.items() if not extra.dim
        )
        if not self.shared:
            yield from (f"  {name} = {value:.6g}, fixed" for name, value in group.fixed.items())
        yield from (f"  {note}" for note in (*estimate.notes, *(() if self.shared else estimate.cautions)))

    def _estimates(self, group: GroupFit, names: Collection[str]) -> Iterator[str]:
        assert group.estimate
        arrays, width = group.arrays, max(map(len, group.estimate.best))
        for name in names:
            line, error = f"  {name:{width}} = {group.estimate.best[name]:<12.6g}", arrays[f"{name}_se"]
            line += "" if np.isnan(error) else f"  se {error:<9.3g}"
            if f"{name}_low" in arrays:
                low, high = arrays[f"{name}_low"], arrays[f"{name}_high"]
                line += f"  {100 * self.options.level:g}%: {low:.4g} to {high:.4g}"
            if name in group.estimate.mixing:
                size, rhat = group.estimate.mixing[name]
                line = f"{line:{width + 58}}  ESS {size:.0f}, R-hat {rhat:.3f}"
            yield line.rstrip()
