"""The built-in formulations. Each file is one, under its own name, and defines `FORMULATION`."""
