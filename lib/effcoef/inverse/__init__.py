"""From measurements to an effective tensor. Nothing here knows of a microstructure."""
