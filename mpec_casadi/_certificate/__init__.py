"""The judge of a point. It shares no state with any solver."""
