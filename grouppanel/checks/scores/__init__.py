"""The statistics behind the checks: on the rows' scores, and on the entities' estimates."""
