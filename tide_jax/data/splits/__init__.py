"""The examples of a source: sampling them, splitting them, and knowing them again."""
