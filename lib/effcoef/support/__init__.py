"""Diagnoses, text tables, typed numbers, repeats, parallel maps and the saving of files. They import only the core."""
