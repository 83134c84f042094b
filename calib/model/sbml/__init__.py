"""SBML files, read into the keys of a model file. It needs the `petab` extra."""
