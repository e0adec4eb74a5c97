"""The forms in which a data set is stored. Each module's `find` recognises one."""
