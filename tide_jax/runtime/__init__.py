"""The process that we run in: its devices, its fellow hosts, its start and its terminal."""
