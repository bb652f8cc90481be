"""The files of a map: a cloud or a grid, and the graph from which it can be extended."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from trivoc_ros.cloud import Cloud
from trivoc_ros.errors import InputError
from trivoc_ros.files.clouds.saving import CLOUD_SUFFIXES, save_cloud
from trivoc_ros.files.grids import GRID_SUFFIXES, image_beside, save_grid
from trivoc_ros.files.inputs import Input
from trivoc_ros.files.writing import check_outputs
from trivoc_ros.geometry import Array
from trivoc_ros.mapping.mapper import Mapper


@dataclass(frozen=True)
class MapFiles:
    output: Path | None
    graph: Path | None
    resumed: Path | None = None  # which `graph` alone may replace

    @property
    def wants_grid(self) -> bool:
        return self.output is not None and self.output.suffix.lower() in GRID_SUFFIXES

    def check(
        self,
        others: Sequence[tuple[Path | None, Sequence[str]]] = (),
        inputs: Iterable[Input | Path | str | None] = (),
    ) -> None:
        """As `check_outputs`, with a command's other outputs."""
        image = image_beside(self.output) if self.output and self.wants_grid else None
        own = [(self.output, (*CLOUD_SUFFIXES, *GRID_SUFFIXES)), (image, ()), (self.graph, ())]
        is_replaced = self.graph and self.resumed and self.graph.resolve() == self.resumed.resolve()
        check_outputs([*own, *others], [*inputs, None if is_replaced else self.resumed])

    def check_kind(self, in_plane: bool) -> None:
        if self.wants_grid and not in_plane:
            raise InputError("Only a 2D laser's scans make a grid; save these as a .pcd file.")

    def write_map(
        self, mapper: Mapper, motion: Array, progress: Callable[[], object] = lambda: None
    ) -> Cloud:
        """In a frame that `motion` maps it into. Returns its points, or a grid's walls."""
        self.check_kind(mapper.in_plane)
        grid = mapper.grid(progress, motion) if mapper.in_plane else None
        cloud = mapper.cloud(progress).moved(motion) if grid is None else Cloud(grid.walls())
        if self.output and grid is not None and self.wants_grid:
            save_grid(self.output, grid)
        elif self.output:
            save_cloud(self.output, cloud)
        return cloud
