"""Recorded neurons as people have them: in trials or not, in sessions, as arrays or spike times."""
