"""All that a plugin gets or returns: roles, problems, solutions and the forms of a vertex."""
