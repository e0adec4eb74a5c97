"""What `tide doctor` finds out about a machine."""
