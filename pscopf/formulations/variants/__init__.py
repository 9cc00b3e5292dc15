"""The built-in formulations. Each file is one: its `FORMULATION`, or a `@formulation` of the file's name."""
