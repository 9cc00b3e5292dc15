"""The frozen, strict configuration, and how files and overlays become one."""
