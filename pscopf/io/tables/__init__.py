"""Tables of wind, load and schedules, and lists."""
