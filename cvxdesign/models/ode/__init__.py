"""Models given by differential equations: their symbols, their events and their integration."""
