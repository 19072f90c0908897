"""The search for a model that mends a rejected one."""
