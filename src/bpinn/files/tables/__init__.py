"""From rows of cells to frames."""
