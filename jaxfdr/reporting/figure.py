"""The figure of any record. matplotlib is slow to load, so it waits until one is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxfdr.reporting.effects import EffectsRecord
from jaxfdr.reporting.record import Record
from jaxfdr.reporting.studies import StudiesRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AnyRecord = Record | EffectsRecord | StudiesRecord


def draw(record: AnyRecord, axes: "Sequence[Axes] | None" = None) -> "Figure":
    from jaxfdr.reporting import effects_plot, fit_plot, studies_plot

    match record:
        case EffectsRecord():
            return effects_plot.draw(record, axes)
        case StudiesRecord():
            return studies_plot.draw(record, axes)
    return fit_plot.draw(record, axes)
