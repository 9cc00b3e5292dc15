"""The one linopy declaration, and the problem that it states."""
