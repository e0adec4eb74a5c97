"""Two runs side by side: the plots, the tables and the page."""
