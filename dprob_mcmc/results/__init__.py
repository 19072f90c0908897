"""The result: how it is put together, stored, read and used."""
