"""PEtab problems, to and from the keys of a study file. It needs the `petab` extra."""
