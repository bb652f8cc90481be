"""Two clouds, or a scan and a map: ICP, and what their contact says of a pose."""
