"""The colours that figures and drawings share."""

RED, BLUE, GREEN, INK, MUTED = "#d1495b", "#1f6fb2", "#1b998b", "#1d2433", "#8a93a3"
