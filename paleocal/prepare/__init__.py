"""Time axes, seasons, detrending, nearest ocean cells and collocation."""
