"""From a known microstructure to what a laboratory would measure."""
