"""The kinds of response: how each is read from the data, and all that depends on its kind."""
