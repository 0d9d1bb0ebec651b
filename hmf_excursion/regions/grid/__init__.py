"""What stands behind :class:`~hmf_excursion.Cells`: its tables, and the grids that read them."""
