"""The candidate models. They see the reference only through its statistics."""
