"""From the frames of a burst to one observation on a finer grid. No network takes part."""
