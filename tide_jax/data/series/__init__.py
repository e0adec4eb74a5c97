"""Series and tables of features in files. `files.py` finds them, and hands each to its reader."""
