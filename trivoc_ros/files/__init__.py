"""Reading and writing files. Clouds, tables, bags and grids each have a package of their own."""
